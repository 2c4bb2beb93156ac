"""What the cells of a table's column hold: numbers, truth values or text."""

import re
from dataclasses import replace

from emulator.data.arrays import Array
from emulator.inputs.numbers import read_numbers
from emulator.inputs.tables import Table
from emulator.inputs.units import plain_number

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "–", "—"}
_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}
# Wider than what is read, so that `12%` and `$5` are refused and not taken for categories.
_NUMBER_LIKE = re.compile(r"['(]?[-+$€£ ]*[.,]?\d[\d.,_'’\s]*(?:[eE][-+]?\d+)?[-%$€£)]?")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def holds_numbers(cells: list[str]) -> bool:
    """Whether most cells look like numbers. The rest are then mistakes, not categories."""
    distinct = {cell for cell in set(cells) if not is_missing(cell)}
    texts = {cell for cell in distinct if not _NUMBER_LIKE.fullmatch(plain_number(cell))}
    if not texts:
        return True
    return 2 * sum(cell in texts for cell in cells) < sum(cell in distinct for cell in cells)


def holds_truth(cells: list[str]) -> bool:
    return {cell.lower() for cell in set(cells)} - _MISSING <= {*_TRUTH, "0", "1"}


def numbers_of(table: Table, names: list[str]) -> dict[str, Array]:
    """With 1 for true, 0 for false, and NaN where a value is missing."""
    columns = {}
    for name in names:
        cells = table.columns[name]
        meanings = dict.fromkeys(_MISSING, "") | (_TRUTH if holds_truth(cells) else {})
        columns[name] = [meanings.get(cell.lower(), cell) for cell in cells]
    return read_numbers(replace(table, columns=columns), names)
