"""Buffered asynchronous training on the virtual clock.

Each of the `clients.selected` slots owns an equal share of the band and is refilled as soon as its
update arrives or is lost. A round ends when the buffer is full, which lost updates do not help.
"""

import math

import numpy as np

from emulator.planning.flights import FLIGHT, ContactSender, Sender
from emulator.planning.losses import Lost
from emulator.planning.schedules import AreaSchedule, ExchangeTimes


def fill_buffer(sender: Sender, lost: Lost, flights: np.ndarray) -> tuple[AreaSchedule, np.ndarray]:
    """The next buffer of updates, and the clients still at work when it is full."""
    allocator, network = sender.allocator, sender.allocator.network
    number, settings = allocator.round_number, network.settings
    slots, size = network.slots, settings.training.buffer_size
    idle = np.setdiff1d(sender.ready, flights["row"]["client"])
    buffer, now_s = np.zeros(0, FLIGHT), 0.0
    room = max(1, slots // 2) if size == "auto" else size
    while room:
        chance_s = math.inf
        while len(flights) < slots and len(idle):
            if (flight := sender.send(idle, now_s)) is None:
                chance_s = sender.next_chance_s(idle, now_s)
                break
            flights, idle = np.append(flights, flight), idle[idle != flight["row"]["client"]]
        if chance_s < flights["arrival_s"].min(initial=math.inf):
            now_s = chance_s
            continue
        if not len(flights):
            break
        first = np.argmin(flights["arrival_s"])
        spent_j = buffer["server_energy_j"].sum() + flights["server_energy_j"][first]
        if len(buffer) >= slots and spent_j > settings.haps.energy_budget_j:
            break  # lost updates have used up the server's energy for this round
        room -= not lost(flights["row"][first])
        now_s = max(now_s, float(flights["arrival_s"][first]))
        buffer, flights = np.append(buffer, flights[first]), np.delete(flights, first)

    if not len(buffer):
        return AreaSchedule(outage=sender.outage, lead_s=now_s), flights
    buffer = buffer[np.argsort(buffer["row"]["client"])]
    rows, aggregate_s = buffer["row"].copy(), float(buffer["aggregate_s"].sum())
    rows["staleness"] = number - buffer["base_round"]
    flights["arrival_s"] -= now_s + aggregate_s
    # Only the part of each client's work that falls inside this round.
    arrival_s = np.maximum(buffer["arrival_s"], 0)
    uplink_s = np.minimum(rows["upload_s"], arrival_s)
    start_s = arrival_s - uplink_s
    busy_s = start_s * (not isinstance(sender, ContactSender))  # that may have waited instead
    schedule = AreaSchedule(
        participants=rows,
        exchanges=(ExchangeTimes(0.0, busy_s, start_s, uplink_s, aggregate_s, uplink_s),),
        parts_s={"wait_s": now_s, "aggregate_s": aggregate_s},
        iterations=allocator.theory.iterations or 0,
        server_energy_j=float(buffer["server_energy_j"].sum()),
        uplink_bits=network.loads[0].up_bits * len(rows),
        downlink_bits=network.loads[0].down_bits * sender.sent,
        outage=sender.outage,
        arrival_s=buffer["arrival_s"],
        pending_rounds=frozenset(flights["base_round"].tolist()),
    )
    return schedule, flights
