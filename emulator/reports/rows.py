"""The rows of a run's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emulator.planning.plans import DELAY_PARTS, PARTICIPANT, RoundPlan
from emulator.planning.world import World

Row = dict[str, Any]

LEARNING_COLUMNS = (
    *("train_loss", "test_accuracy", "test_loss"),
    *("bound", "optimality_gap", "disagreement", "tensor_bits"),
)
ROUND_COLUMNS = (
    *("round", "selected", "delay_s", "emulated_time_s", "energy_j"),
    *LEARNING_COLUMNS[:3],
    *DELAY_PARTS,
    *("client_energy_j", "server_energy_j", "uplink_bits", "downlink_bits", "exchange_bits"),
    *("local_iterations", "outage", "unavailable", "dropped", "fairness", "solver_sweeps"),
    *LEARNING_COLUMNS[3:],
)
CLIENT_COLUMNS = ("round", *(PARTICIPANT.names or ()), "loss")
TIMING_COLUMNS = ("round", "wall_s", "kernel_s", "lag_s")


def round_row(plan: RoundPlan, before_s: float, fairness: float | None, learning: Row) -> Row:
    participants, sharing = plan.participants, plan.sharing
    row: Row = dict.fromkeys(ROUND_COLUMNS) | dict.fromkeys(DELAY_PARTS, 0.0) | plan.slowest.parts_s
    for name in ("uplink_bits", "downlink_bits", "outage", "unavailable"):
        row[name] = sum(getattr(area, name) for area in plan.areas)
    return row | {
        "round": plan.number,
        "selected": len(participants),
        "delay_s": plan.delay_s,
        "emulated_time_s": before_s + plan.delay_s,
        "energy_j": plan.client_energy_j + plan.server_energy_j,
        "client_energy_j": plan.client_energy_j,
        "server_energy_j": plan.server_energy_j,
        "exchange_s": sharing.delay_s if sharing else 0.0,
        "exchange_bits": sharing.bits if sharing else 0.0,
        "local_iterations": max(area.iterations for area in plan.areas),
        "dropped": int((participants["delivered"] == 0).sum()),
        "fairness": fairness,
        "solver_sweeps": max(area.sweeps for area in plan.areas),
        **learning,
    }


def client_rows(plan: RoundPlan, losses: dict[int, float]) -> list[tuple[Any, ...]]:
    return [(plan.number, *row, losses.get(row[0])) for row in plan.participants.tolist()]


def timeline_rows(plan: RoundPlan) -> Iterator[tuple[Any, ...]]:
    """Who does what, and when, in the slowest area. The server's rows name no client."""
    yield "round", "client", "activity", "start_s", "end_s"
    area, now_s = plan.slowest, 0.0
    for phase in area.phases:
        start_s = now_s + phase.downlink_s
        computed_s = start_s + phase.compute_s
        arrived_s = computed_s + phase.uplink_s
        last_s = float(arrived_s.max())
        spans = [(None, "broadcast", now_s, start_s)]
        columns = area.participants["client"].tolist(), computed_s.tolist(), arrived_s.tolist()
        for client, computed, arrived in zip(*columns, strict=True):
            spans += [(client, "compute", start_s, computed), (client, "upload", computed, arrived)]
        now_s = last_s + phase.server_s
        spans.append((None, "aggregate", last_s, now_s))
        yield from ((plan.number, *span) for span in spans if span[3] > span[2])


def population_rows(world: World, times_selected: np.ndarray) -> Iterator[tuple[Any, ...]]:
    yield "client", "x_km", "y_km", "station", "samples", "times_selected"
    x_km, y_km = np.round(world.topology.positions_m.T / 1000, 4)
    columns = x_km, y_km, world.topology.station, world.population.samples, times_selected
    yield from zip(range(len(x_km)), *(column.tolist() for column in columns), strict=True)
