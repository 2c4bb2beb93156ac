"""Buffered asynchronous training on the virtual clock.

Each of the `clients.selected` slots owns an equal share of the band and is refilled as soon as its
update arrives or is lost. A round ends when the buffer is full, which lost updates do not help.
"""

import numpy as np

from emulator.network.units import Ints
from emulator.planning.allocator import Allocator
from emulator.planning.losses import Lost
from emulator.planning.schedules import PARTICIPANT, AreaSchedule, ExchangeTimes

# `arrival_s` counts from the start of the current round.
FLIGHT = np.dtype(
    [("row", PARTICIPANT), ("base_round", np.int64)]
    + [(name, np.float64) for name in ("arrival_s", "aggregate_s", "server_energy_j")]
)


def fill_buffer(
    allocator: Allocator, present: Ints, lost: Lost, flights: np.ndarray
) -> tuple[AreaSchedule, np.ndarray]:
    """The next buffer of updates, and the clients still at work when it is full."""
    network, number, settings = (
        allocator.network,
        allocator.round_number,
        allocator.network.settings,
    )
    slots, size = network.slots, settings.training.buffer_size
    able = allocator.able(present, 1) if len(present) else present
    idle = np.setdiff1d(able, flights["row"]["client"])
    buffer, now_s, sent = np.zeros(0, FLIGHT), 0.0, 0
    room = max(1, slots // 2) if size == "auto" else size
    while room:
        while len(flights) < slots and len(idle):
            alone = allocator.schedule(idle, 1, draw=sent)
            aggregate_s = alone.parts_s["aggregate_s"]
            arrival_s = now_s + alone.delay_s - aggregate_s
            flight = (alone.participants[0], number, arrival_s, aggregate_s, alone.server_energy_j)
            flights = np.append(flights, np.array(flight, FLIGHT))
            idle, sent = idle[idle != alone.participants["client"][0]], sent + 1
        if not len(flights):
            break
        first = np.argmin(flights["arrival_s"])
        spent_j = buffer["server_energy_j"].sum() + flights["server_energy_j"][first]
        if len(buffer) >= slots and spent_j > settings.haps.energy_budget_j:
            break  # lost updates have used up the server's energy for this round
        room -= not lost(flights["row"][first])
        now_s = max(now_s, float(flights["arrival_s"][first]))
        buffer, flights = np.append(buffer, flights[first]), np.delete(flights, first)

    outage = len(present) - len(able)
    if not len(buffer):
        return AreaSchedule(outage=outage), flights
    buffer = buffer[np.argsort(buffer["row"]["client"])]
    rows, aggregate_s = buffer["row"].copy(), float(buffer["aggregate_s"].sum())
    rows["staleness"] = number - buffer["base_round"]
    flights["arrival_s"] -= now_s + aggregate_s
    # Only the part of each client's work that falls inside this round.
    arrival_s = np.maximum(buffer["arrival_s"], 0)
    uplink_s = np.minimum(rows["upload_s"], arrival_s)
    start_s = arrival_s - uplink_s
    schedule = AreaSchedule(
        participants=rows,
        exchanges=(ExchangeTimes(0.0, start_s, start_s, uplink_s, aggregate_s, uplink_s),),
        parts_s={"wait_s": now_s, "aggregate_s": aggregate_s},
        iterations=allocator.theory.iterations or 0,
        server_energy_j=float(buffer["server_energy_j"].sum()),
        uplink_bits=network.loads[0].up_bits * len(rows),
        downlink_bits=network.loads[0].down_bits * sent,
        outage=outage,
        pending_rounds=frozenset(flights["base_round"].tolist()),
    )
    return schedule, flights
