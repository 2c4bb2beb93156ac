"""Sending an asynchronous client out, and when its update comes back."""

import math
from dataclasses import replace

import numpy as np

from emulator.network.contacts import Contacts
from emulator.network.units import Ints
from emulator.planning.allocator import Allocator
from emulator.planning.schedules import PARTICIPANT, AreaSchedule
from emulator.planning.timing import flight_s
from emulator.planning.waiting import MOST_LOOKS, Look
from optimizer import fastest_on_share

# `arrival_s` counts from the start of the current round.
FLIGHT = np.dtype(
    [("row", PARTICIPANT), ("base_round", np.int64)]
    + [(name, np.float64) for name in ("arrival_s", "aggregate_s", "server_energy_j")]
)


class Sender:
    """For one round, with the channel's draws of its start."""

    def __init__(self, allocator: Allocator, present: Ints, look: Look) -> None:
        self.allocator, self._look, self.sent = allocator, look, 0
        self.ready = allocator.able(present, 1) if len(present) else present  # who may be sent
        self.outage = len(present) - len(self.ready)

    def send(self, idle: Ints, now_s: float) -> np.ndarray | None:
        """The flight of one of the `idle`, if any can start."""
        allocator = self.allocator
        if now_s and allocator.network.later is not None:
            allocator, present = self._look(self._time_s(now_s), 0)
            idle = np.intersect1d(idle, present)
        if not len((alone := allocator.schedule(idle, 1, draw=self.sent)).participants):
            return None
        return self._flight(alone, now_s + alone.delay_s - alone.parts_s["aggregate_s"])

    def next_chance_s(self, idle: Ints, now_s: float) -> float:
        """When one of them might start, after `send` has found none."""
        return math.inf

    def _time_s(self, now_s: float) -> float:
        return self.allocator.time_s + now_s

    def _flight(self, alone: AreaSchedule, arrival_s: float) -> np.ndarray:
        self.sent += 1
        costs = alone.parts_s["aggregate_s"], alone.server_energy_j
        return np.array(
            (alone.participants[0], self.allocator.round_number, arrival_s, *costs), FLIGHT
        )


class ContactSender(Sender):
    """A client gets the model while in view, computes wherever it is, and uploads once it can.

    Each transfer has the places and the channel of its own start.
    """

    def __init__(self, allocator: Allocator, present: Ints, look: Look, contacts: Contacts) -> None:
        super().__init__(allocator, present, look)
        self.ready = np.arange(allocator.network.settings.clients.count)
        self._contacts, self._looks, self._in_vain = contacts, 0, 0

    def send(self, idle: Ints, now_s: float) -> np.ndarray | None:
        time_s = self._time_s(now_s)
        if not self._contacts.in_view(time_s)[idle].any():
            return None
        allocator, present = self._looked(time_s)
        candidates = np.intersect1d(idle, present)
        while len((alone := allocator.schedule(candidates, 1, draw=self.sent)).participants):
            [row], [times] = alone.participants, alone.exchanges
            received_s = time_s + times.downlink_s
            if self._stays(row["client"], time_s, received_s):
                arrival_s = self._upload(row, received_s + float(times.compute_s[0]))
                if arrival_s < math.inf:
                    self._in_vain = 0
                    return self._flight(alone, arrival_s - self.allocator.time_s)
                self.ready = self.ready[self.ready != row["client"]]
            candidates = candidates[candidates != row["client"]]
        self._in_vain += 1
        return None

    def next_chance_s(self, idle: Ints, now_s: float) -> float:
        idle = np.intersect1d(idle, self.ready)
        if self._in_vain >= MOST_LOOKS or not len(idle):
            return math.inf
        time_s = self._contacts.next_chance_s(idle, self._time_s(now_s))
        now_s = time_s - self.allocator.time_s
        while self._time_s(now_s) < time_s:  # by rounding
            now_s = math.nextafter(now_s, math.inf)
        return now_s

    def _upload(self, row: np.void, time_s: float) -> float:
        """When it arrives, at the best power that the budget has left. It notes that in `row`."""
        client = np.array([row["client"]])
        spent_j = row["energy_j"] - row["power_w"] * row["upload_s"]
        for _ in range(MOST_LOOKS):
            if self._contacts.in_view(time_s)[row["client"]]:
                allocator = self._looked(time_s)[0]
                network, problem = allocator.network, allocator.problem(client, 1)
                left_j = problem.clients.energy_budget_j - spent_j
                sender = replace(problem.clients, cycles=np.zeros(1), energy_budget_j=left_j)
                [send_s], [power_w], _ = fastest_on_share(
                    replace(problem, clients=sender), row["bandwidth_hz"]
                )
                load = network.loads[0]
                backhaul_s = network.topology.backhaul_s(client, 0, load.up_bits, load.sum_bits)[1]
                end_s = time_s + send_s + flight_s(network, network.links.take(client))[0]
                if send_s <= allocator.limit_s and self._stays(row["client"], time_s, end_s):
                    row["gain"], row["power_w"], row["upload_s"] = sender.gain[0], power_w, send_s
                    row["energy_j"], row["station"] = (
                        spent_j + power_w * send_s,
                        network.topology.station[client[0]],
                    )
                    return float(end_s + backhaul_s)
            if math.isinf(time_s := self._contacts.next_chance_s(client, time_s)):
                break
        return math.inf

    def _stays(self, client: int, start_s: float, end_s: float) -> bool:
        return bool(self._contacts.until_s(start_s, end_s)[client] >= end_s)

    def _looked(self, time_s: float) -> tuple[Allocator, Ints]:
        self._looks += 1
        allocator, present = self._look(time_s, self._looks)
        # The upload may wait for a later contact, so `_upload` prices it.
        return replace(allocator, network=replace(allocator.network, later=None)), present
