"""The round problem, its answer and its errors. Every quantity is in SI units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Infeasible(Exception):
    """No allocation meets the constraints. The message names the budget and the value needed."""


class InvalidProblem(ValueError):
    """A problem is malformed. `path` holds the keys that lead to the offending value."""

    def __init__(self, message: str, path: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.path = path


def beyond_precision() -> InvalidProblem:
    """The error for numbers that are each valid but together defeat float64."""
    return InvalidProblem("the problem's magnitudes are too far apart for float64: check the units")


@dataclass(frozen=True)
class Clients:
    """The candidates of one round: each field has one entry a client."""

    gain: Floats
    cycles: Floats
    max_power_w: Floats
    min_cpu_hz: Floats
    max_cpu_hz: Floats
    capacitance: Floats
    energy_budget_j: Floats

    def __len__(self) -> int:
        return len(self.gain)

    def take(self, indices: Indices | Mask | slice) -> "Clients":
        """The clients at `indices`, in that order."""
        return Clients(*(column[indices] for column in vars(self).values()))


@dataclass(frozen=True)
class Haps:
    """The platform that aggregates the updates and broadcasts the model."""

    max_power_w: float
    max_cpu_hz: float
    capacitance: float
    cycles_per_bit: float
    energy_budget_j: float


@dataclass(frozen=True)
class RoundProblem:
    """Choose exactly `select` clients and all resources so that the round ends soonest."""

    bandwidth_hz: float
    noise_w_per_hz: float
    uplink_bits: float
    downlink_bits: float
    select: int
    haps: Haps
    clients: Clients

    @property
    def haps_cycles(self) -> float:
        """The work of aggregating one update from each selected client."""
        return self.haps.cycles_per_bit * self.uplink_bits * self.select

    def among(self, indices: Indices | Mask | slice) -> "RoundProblem":
        """The same problem with only the clients at `indices` as candidates."""
        return replace(self, clients=self.clients.take(indices))


@dataclass(frozen=True)
class Allocation:
    """An answer. The three client arrays follow `selected`, which ascends."""

    selected: Indices
    bandwidth_hz: Floats
    power_w: Floats
    cpu_hz: Floats
    haps_power_w: float
    haps_cpu_hz: float
    delay_s: float
    sweep_delays_s: tuple[float, ...] = ()

    def to_dict(self) -> dict[str, object]:
        """The JSON object that `flstra solve` prints."""
        sweeps = {"sweep_delays_s": list(self.sweep_delays_s)} if self.sweep_delays_s else {}
        return {
            "feasible": True,
            "delay_s": self.delay_s,
            "selected": self.selected.tolist(),
            "bandwidth_hz": self.bandwidth_hz.tolist(),
            "power_w": self.power_w.tolist(),
            "cpu_hz": self.cpu_hz.tolist(),
            "haps": {"power_w": self.haps_power_w, "cpu_hz": self.haps_cpu_hz},
            **sweeps,
        }


Solver = Callable[[RoundProblem], Allocation]
