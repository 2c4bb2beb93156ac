"""Which actor hosts which of a round's clients."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from itertools import groupby

from actors.messages import ClientTask

Assignment = dict[tuple[int, int], list[list[ClientTask]]]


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


def _base_round(task: ClientTask) -> int:
    return task.base_round
