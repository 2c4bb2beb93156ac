"""The global optimum of the round problem. docs/optimizer.md gives the argument."""

from collections import deque

import numpy as np

from optimizer.check import complete
from optimizer.demand import Demand
from optimizer.feasibility import eligible_clients
from optimizer.numerics import nth_smallest, smallest
from optimizer.problem import Allocation, Floats, Indices, InvalidProblem, RoundProblem
from optimizer.share import fastest_downlink, fastest_on_share
from optimizer.uplink import Uplink, fastest_uplink, patient_demand, search_deadline

# A branch is dropped once it cannot beat the best delay so far by this fraction.
GAP = 1e-8


@np.errstate(all="ignore")
def solve_exact(problem: RoundProblem, patience: Floats | None = None) -> Allocation:
    """The allocation with the least delay. Raises `Infeasible` if there is none.

    With `patience`, one positive number a client, the clients are chosen as if client `k`'s
    finishing time and the downlink time that its gain forces were both divided by `patience[k]`.
    Enough patience thus wins any eligible client a place. The chosen clients then get the
    resources that minimise their true delay.
    """
    weights = _checked_patience(patience, len(problem.clients))
    eligible = eligible_clients(problem)
    if len(eligible) == problem.select:
        return complete(problem, eligible, fastest_uplink(problem.among(eligible)))

    downlink_s = fastest_downlink(problem, problem.clients.gain[eligible]).finish_s
    downlink_s /= weights[eligible]
    order = np.argsort(downlink_s, kind="stable")
    ranked = eligible[order]
    uplink = _best_prefix(problem.among(ranked), weights[ranked], downlink_s[order])
    selected = ranked[uplink.chosen]
    if patience is not None:
        uplink = fastest_uplink(problem.among(selected))
    return complete(problem, selected, uplink)


def _checked_patience(patience: Floats | None, count: int) -> Floats:
    if patience is None:
        return np.ones(count)
    weights = np.asarray(patience, dtype=np.float64)
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise InvalidProblem(f"patience must be {count} finite numbers above 0", ("patience",))
    # Only ratios matter. The cap keeps deadlines finite and is far beyond any ratio of delays.
    return np.minimum(weights / weights.min(), 1e30)


def _best_prefix(problem: RoundProblem, patience: Floats, downlink_s: Floats) -> Uplink:
    """Branch and bound over how many clients, ranked by `downlink_s`, are open to choice.

    A branch is an ascending array of such prefix sizes. A size improves on the best delay only
    if its clients fit in the band by its *target*: that delay less the size's downlink time.
    """
    select = problem.select
    best = fastest_uplink(problem, patience)
    least_uplink_s = best.deadline_s
    best_s = best.deadline_s + downlink_s[best.chosen[-1]]

    sizes = np.arange(select, best.chosen[-1] + 1)
    branches = deque([sizes[downlink_s[sizes - 1] < downlink_s[sizes]]])
    while branches:
        sizes = branches.popleft()
        targets_s = best_s * (1 - GAP) - downlink_s[sizes - 1]
        hopeful = targets_s > least_uplink_s
        sizes, targets_s = sizes[hopeful], targets_s[hopeful]
        if not len(sizes):
            continue
        narrow, wide = slice(sizes[0]), slice(sizes[-1])
        widest = problem.among(wide)
        demand = patient_demand(widest, targets_s[0], patience[wide])
        needed_hz = demand.band_hz[smallest(demand.band_hz[narrow], select)]
        if needed_hz.sum() <= problem.bandwidth_hz:
            best = _improve(problem.among(narrow), patience[narrow], targets_s[0])
            best_s = best.deadline_s + downlink_s[best.chosen[-1]]
            sizes = sizes[1:]
        elif len(sizes) > 1:
            price_hz = min(needed_hz.max(), problem.bandwidth_hz)
            bound_hz = _band_bound(widest, patience[wide], demand, price_hz, sizes, targets_s)
            sizes = sizes[1:][~(bound_hz[1:] > problem.bandwidth_hz)]
        else:
            continue
        middle = len(sizes) // 2
        branches.extend(half for half in (sizes[middle:], sizes[:middle]) if len(half))
    return best


def _improve(problem: RoundProblem, patience: Floats, met_s: float) -> Uplink:
    """The best uplink among clients that are known to meet the deadline `met_s`."""
    alone_s = fastest_on_share(problem, problem.bandwidth_hz).finish_s / patience
    return search_deadline(problem, patience, nth_smallest(alone_s, problem.select), met_s)


def _band_bound(
    problem: RoundProblem,
    patience: Floats,
    demand: Demand,
    price_hz: float,
    sizes: Indices,
    targets_s: Floats,
) -> Floats:
    """A lower bound on the band that each prefix needs by its target, for all of them at once.

    For any price, the `select` smallest demands sum to at least `select·price` less the amounts by
    which demands fall short of the price. Each demand lies above its tangent at the first target,
    and is below the price for one run of consecutive sizes, so running sums give every bound.
    """
    cheap = np.flatnonzero(demand.band_hz < price_hz)
    at_price_s = fastest_on_share(problem.among(cheap), price_hz).finish_s / patience[cheap]
    enters = np.searchsorted(sizes, cheap, side="right")
    leaves = np.searchsorted(-targets_s, -at_price_s)
    counted = enters < leaves
    cheap, enters, leaves = cheap[counted], enters[counted], leaves[counted]

    def totals(values: Floats | None) -> Floats:
        bins = len(sizes) + 1
        changes = np.bincount(enters, values, bins) - np.bincount(leaves, values, bins)
        return np.cumsum(changes[:-1], dtype=np.float64)

    rise_hz = totals(demand.relief_hz_per_s[cheap]) * (targets_s[0] - targets_s)
    return (problem.select - totals(None)) * price_hz + totals(demand.band_hz[cheap]) + rise_hz
