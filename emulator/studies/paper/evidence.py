"""The stored numbers of a reproduction, by what they mean. What is not known is NaN."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emulator.reports.columns import Columns, read_rounds
from emulator.studies.paper.points import Point, scheme_point
from emulator.studies.paper.published import ITERATIONS, TABLE

Stored = Mapping[str, Any]


@dataclass(frozen=True)
class Learning:
    """What the trained runs give. They are known by the paper's numbers of clients."""

    curves: Mapping[tuple[int, int], Columns]  # by (selected, iterations)
    races: Mapping[tuple[str, int], Stored]  # the runs to equal accuracy, by (scheme, clients)
    first_gap: float

    def value(self, column: str, selected: int, rounds: int, iterations: int = ITERATIONS) -> float:
        curve = self.curves.get((selected, iterations))
        if curve is None or len(curve[column]) < rounds:
            return math.nan
        return float(curve[column][rounds - 1])

    def test_accuracy(self, selected: int, rounds: int, iterations: int = ITERATIONS) -> float:
        return self.value("test_accuracy", selected, rounds, iterations)

    def bound_accuracy(self, selected: int, rounds: int, iterations: int = ITERATIONS) -> float:
        """The paper's 1 − ε, with ε as a share of the first gap."""
        return 1 - self.value("bound", selected, rounds, iterations) / self.first_gap


@dataclass(frozen=True)
class Delays:
    """Under one assumption. It keeps how full the rounds were that it has been asked about."""

    points: Stored
    seats_filled: list[float] = field(default_factory=list)

    def total_s(self, point: Point, rounds: int | None) -> float:
        stored = self.points[point.key]
        if rounds is None or "error" in stored:
            return math.nan
        self.seats_filled.append(sum(stored["seats_filled"][:rounds]) / rounds)
        return float(stored["elapsed_s"][rounds - 1])

    def table_s(self) -> list[float]:
        return [
            self.total_s(Point(selected=row.selected, iterations=row.iterations), row.rounds)
            for row in TABLE
        ]

    def to_target_s(self, learning: Learning, scheme: str, count: int) -> float:
        rounds = learning.races[scheme, count]["rounds_to_target"]
        return self.total_s(scheme_point(scheme, count), rounds)


def read_learning(folder: Path, results: Stored, first_gap: float) -> Learning:
    curves, races = {}, {}
    for run in results["runs"]:
        if run["variant"] != "curve":
            races[run["variant"], run["clients"]] = run
        elif not run["error"]:
            rounds = read_rounds(folder / run["folder"], run["rounds"])
            curves[run["selected"], run["iterations"]] = rounds
    return Learning(curves, races, first_gap)
