"""Which actor hosts which of a round's clients."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import groupby

from actors.messages import ClientTask, Spare, Team

Assignment = dict[tuple[int, int], list[list[ClientTask]]]

# Enough to make up for a core at half its speed.
SPARE_SHARE = 1 / 3
# Each member receives all the spare cohorts, so large teams would swell the messages.
LARGEST_TEAM = 4


def assign(
    tasks: list[ClientTask],
    hosts: int,
    per_client: bool,
    cohort_size: int,
    work: Callable[[ClientTask], int],
) -> Assignment:
    """Cohorts by (host, base round): the largest first, each to the least loaded host.

    Cohorts are cut before hosts are considered, so the number of hosts cannot change a result.
    """
    cohorts = []
    for _, group in groupby(sorted(tasks, key=_base_round), _base_round):
        alike = list(group)
        cohorts += [alike[at : at + cohort_size] for at in range(0, len(alike), cohort_size)]
    loads = [(0, host) for host in range(hosts)]
    assignment: Assignment = defaultdict(list)
    for cohort in sorted(cohorts, key=lambda cohort: sum(map(work, cohort)), reverse=True):
        load, host = loads[0]
        heapq.heapreplace(loads, (load + sum(map(work, cohort)), host))
        assignment[cohort[0].client if per_client else host, cohort[0].base_round].append(cohort)
    return assignment


def form_teams(machines: Sequence[Hashable | None], first_counter: int) -> list[Team]:
    """Teams of the hosts that name the same machine. They use at most one counter a host."""
    neighbours = defaultdict(list)
    for host, machine in enumerate(machines):
        if machine is not None:
            neighbours[machine].append(host)
    teams = []
    for hosts in neighbours.values():
        count = -(-len(hosts) // LARGEST_TEAM)
        teams += [Team(hosts[at::count], first_counter + hosts[at]) for at in range(count)]
    return [team for team in teams if len(team.hosts) > 1]


def set_aside(
    assignment: Assignment, teams: Sequence[Team], work: Callable[[ClientTask], int]
) -> dict[tuple[int, int], Spare]:
    """Move each team's smallest cohorts out of `assignment`, for whoever is free first."""

    def load(cohort: list[ClientTask]) -> int:
        return sum(map(work, cohort))

    spares: dict[tuple[int, int], Spare] = {}
    base_round = max((base_round for _, base_round in assignment), default=0)
    for team in teams:
        keys = [(host, base_round) for host in team.hosts if (host, base_round) in assignment]
        moved = []
        for key in keys:
            own = assignment[key]
            room = SPARE_SHARE * sum(map(load, own))
            while (room := room - load(own[-1])) >= 0:
                moved.append(own.pop())
        if moved:
            spares |= dict.fromkeys(
                keys, Spare(team.counter, sorted(moved, key=load, reverse=True))
            )
    return spares


def _base_round(task: ClientTask) -> int:
    return task.base_round
