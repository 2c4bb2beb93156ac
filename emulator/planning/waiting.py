"""Synchronous rounds among clients that come and go."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emulator.errors import RunError
from emulator.network.contacts import MOST_DAYS_AHEAD, Contacts
from emulator.network.units import Ints
from emulator.planning.allocator import Allocator
from emulator.planning.schedules import AreaSchedule

# The round as it would be at a time, and the clients that are there. The number tells looks apart.
Look = Callable[[float, int], tuple[Allocator, Ints]]
Serve = Callable[[Allocator, Ints], AreaSchedule]
MOST_LOOKS = 500


def wait_for_clients(
    allocator: Allocator, present: Ints, look: Look, contacts: Contacts, serve: Serve
) -> AreaSchedule:
    """The first round that has anyone. After `MOST_LOOKS`, it is given up as an empty one."""
    time_s = start_s = allocator.time_s
    for number in range(MOST_LOOKS):
        if number:
            allocator, present = look(time_s, number)
        everyone = np.arange(allocator.network.settings.clients.count)
        area = _among_those_who_stay(contacts, allocator, serve, present)
        area = replace(area, unavailable=area.unavailable + len(everyone) - len(present))
        if len(area.participants):
            break
        if math.isinf(time_s := contacts.next_chance_s(everyone, time_s)):
            raise nobody_rises(allocator.time_s)
    lead_s = time_s - start_s
    return replace(area, parts_s=area.parts_s | {"wait_s": lead_s}, lead_s=lead_s)


def nobody_rises(after_s: float) -> RunError:
    since = f"after {after_s:,.0f} s" if after_s else "after the start"
    return RunError(
        f"no client comes into view in the {MOST_DAYS_AHEAD} days {since}; check where the "
        "platform is (network.latitude_deg), the orbits or tracks, and orbits.min_elevation_deg"
    )


def _among_those_who_stay(
    contacts: Contacts, allocator: Allocator, serve: Serve, present: Ints
) -> AreaSchedule:
    """Whoever would set first, before its last upload has arrived, is left out, and so on."""
    left_out = 0
    while True:
        area, now_s = serve(allocator, present), allocator.time_s
        clients = area.participants["client"]
        until_s = contacts.until_s(now_s, now_s + area.delay_s)[clients]
        if not (late := until_s < now_s + area.arrival_s).any():
            return replace(area, unavailable=left_out)
        present, left_out = present[present != clients[late][until_s[late].argmin()]], left_out + 1
