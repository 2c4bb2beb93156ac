"""The reverse question: the most clients whose round fits a deadline."""

from dataclasses import replace

from optimizer.feasibility import round_up
from optimizer.problem import Allocation, Infeasible, InvalidProblem, RoundProblem, Solver


def most_clients(problem: RoundProblem, deadline_s: float, solver: Solver) -> Allocation:
    """The fastest round of the most clients, up to `problem.select`, that ends by `deadline_s`.

    Dropping a client never lengthens the best round, so bisection finds the count. With a
    heuristic solver the answer still fits the deadline, but a larger one may exist.
    """
    if not deadline_s > 0:
        raise InvalidProblem(f"deadline_s must be above 0, not {deadline_s}", ("deadline_s",))
    best = solver(replace(problem, select=1))
    if best.delay_s > deadline_s:
        raise Infeasible(
            f"no client's round fits in {deadline_s:g} s: the deadline binds; "
            f"raise deadline_s to {round_up(best.delay_s)} s or more"
        )
    fits, too_many = 1, problem.select + 1
    while too_many - fits > 1:
        count = (fits + too_many) // 2
        try:
            allocation = solver(replace(problem, select=count))
        except Infeasible:
            allocation = None
        if allocation is not None and allocation.delay_s <= deadline_s:
            best, fits = allocation, count
        else:
            too_many = count
    return best
