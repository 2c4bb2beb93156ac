"""Clients' tracks from a user's CSV file: a row for each client and time."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError
from emulator.inputs import places
from emulator.inputs.categories import categories
from emulator.inputs.names import quoted
from emulator.inputs.numbers import read_numbers
from emulator.inputs.places import Floats
from emulator.inputs.tables import Table, read_table, refuse_totals

LATEST_START_S = 1e7  # beyond that it is a date in seconds
_RANGES = {"time_s": (0.0, 1e10), "altitude_m": (0.0, 1e5), "altitude_km": (0.0, 100.0)}
_ALIASES = places.ALIASES | {
    **dict.fromkeys(("id", "name", "client_id"), "client"),
    **dict.fromkeys(("t_s", "seconds"), "time_s"),
    **dict.fromkeys(("timestamp", "datetime"), "time"),
    **dict.fromkeys(("z_m", "alt_m", "height_m"), "altitude_m"),
    **dict.fromkeys(("z_km", "alt_km", "height_km"), "altitude_km"),
}


@dataclass(frozen=True, eq=False)
class TracksFile:
    """The rows by client, then by time. Clients are numbered in the sorted order of their names."""

    names: tuple[str, ...]
    client: NDArray[np.int64]
    time_s: Floats
    points_m: Floats  # east, north and up
    unused_columns: tuple[str, ...]


def read_tracks(path: str | Path, origin: places.Origin = None) -> TracksFile:
    table = read_table(path, ["client", "time", *_RANGES, *places.AXES], _ALIASES)
    given = places.position_columns(table, ["client", *_RANGES])
    heights = [name for name in ("altitude_m", "altitude_km") if name in table.columns]
    for name in (n for n in table.unknown if n.strip().lower() in ("z", "alt", "height")):
        raise InputError(f"{path}: the column {quoted(name)} needs a unit; name it altitude_m")
    if "client" not in table.columns or ("time" in table.columns) == ("time_s" in table.columns):
        raise InputError(f"{path}: needs the column client, and either time_s or time")
    if len(heights) > 1:
        raise InputError(f"{path}: has both altitude_m and altitude_km")
    refuse_totals(table)
    columns = read_numbers(table, [n for n in table.columns if n not in ("client", "time")])
    for name in columns.keys() - given:
        places.refuse(table, name, np.isnan(columns[name]), "but every row needs one")
    places.refuse_outside(table, columns, _RANGES)
    ground_m = places.read_positions_m(table, {name: columns[name] for name in given}, origin)
    up_m = columns.get("altitude_m", 1e3 * columns.get("altitude_km", np.zeros(len(ground_m))))
    time_s = columns["time_s"] if "time_s" in columns else _since_first_s(table)
    if time_s.min() > LATEST_START_S:
        raise InputError(f"{path}: time_s counts from the start of the run; subtract the first")
    names, client = _clients(table)
    order = np.lexsort((time_s, client))
    for at in np.flatnonzero((np.diff(client[order]) == 0) & (np.diff(time_s[order]) == 0))[:1]:
        first, again = order[at : at + 2]
        raise InputError(
            f"{table.where(again)}: this client and time are on line {table.lines[first]} too"
        )
    points_m = np.column_stack([ground_m, up_m])[order]
    return TracksFile(names, client[order], time_s[order], points_m, table.unknown)


def _clients(table: Table) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    cells = table.columns["client"]
    places.refuse(
        table, "client", np.array([not cell for cell in cells]), "but every row needs one"
    )
    client, names = categories(cells)
    return names, client


def _since_first_s(table: Table) -> Floats:
    def seconds(row: int, cell: str) -> float:
        try:
            if "-" not in cell:  # a number may look like a date without dashes
                raise ValueError
            moment = datetime.fromisoformat(cell)
        except ValueError:
            raise InputError(
                f"{table.where(row)}: time is {quoted(cell)}, and not like 2025-03-01T12:00:00; "
                "for seconds, name the column time_s"
            ) from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    times_s = np.array([seconds(*each) for each in enumerate(table.columns["time"])])
    return np.asarray(times_s - times_s.min())
