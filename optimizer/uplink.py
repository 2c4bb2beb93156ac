"""The earliest deadline at which the `select` least demanding clients fit in the band."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.demand import Demand, least_band
from optimizer.numerics import nth_smallest, smallest
from optimizer.problem import Floats, Indices, RoundProblem, beyond_precision
from optimizer.share import fastest_on_share

TOLERANCE = 1e-9
NEWTON_TRIALS = 25
MAX_TRIALS = 150


@dataclass(frozen=True)
class Uplink:
    """Clients that all finish by `deadline_s`, and what each is given."""

    deadline_s: float
    chosen: Indices
    band_hz: Floats
    power_w: Floats
    cpu_hz: Floats


def patient_demand(problem: RoundProblem, deadline_s: float, patience: float | Floats) -> Demand:
    """The least bands when each client may take `patience` times the deadline."""
    demand = least_band(problem, deadline_s * patience)
    return demand._replace(relief_hz_per_s=demand.relief_hz_per_s * patience)


def fastest_uplink(problem: RoundProblem, patience: float | Floats = 1.0) -> Uplink:
    """The best uplink among clients that can all deliver, whatever it does to the downlink."""
    band_hz, select = problem.bandwidth_hz, problem.select
    alone_s = fastest_on_share(problem, band_hz).finish_s / patience
    equal_s = fastest_on_share(problem, band_hz / select).finish_s / patience
    start_s = nth_smallest(equal_s, select) * (1 + TOLERANCE / 2)
    return search_deadline(problem, patience, nth_smallest(alone_s, select), start_s)


def search_deadline(
    problem: RoundProblem, patience: float | Floats, floor_s: float, start_s: float
) -> Uplink:
    """Bracket the earliest deadline, known to be at least `floor_s`, to within `TOLERANCE`.

    Newton's method runs on the reciprocal of the load, which is nearly linear in the deadline.
    """
    low_s, high_s, deadline_s = floor_s, math.inf, start_s
    for trial in range(MAX_TRIALS):
        demand = patient_demand(problem, deadline_s, patience)
        chosen = smallest(demand.band_hz, problem.select)
        load = demand.band_hz[chosen].sum() / problem.bandwidth_hz
        if load <= 1:
            best = deadline_s, chosen, demand, load
            # Band times deadline never rises with the deadline, hence the new lower end.
            low_s, high_s = max(low_s, deadline_s * load), deadline_s
        else:
            low_s = deadline_s
        if high_s <= low_s * (1 + TOLERANCE) < math.inf:
            return _share_out(*best)

        relief = demand.relief_hz_per_s[chosen].sum() / problem.bandwidth_hz
        # Stepping a little past the root closes the bracket from its other side.
        nudge = 1 + math.copysign(0.4 * TOLERANCE, load - 1)
        deadline_s = (deadline_s + load * (load - 1) / relief) * nudge
        if load <= 1:
            deadline_s = max(deadline_s, floor_s * (1 + 0.4 * TOLERANCE))
        if trial >= NEWTON_TRIALS or not low_s * (1 - TOLERANCE) < deadline_s < high_s:
            deadline_s = math.sqrt(low_s) * math.sqrt(high_s) if high_s < math.inf else 2 * low_s
        deadline_s = max(deadline_s, low_s * (1 + 0.4 * TOLERANCE))
    raise beyond_precision()


def _share_out(deadline_s: float, chosen: Indices, demand: Demand, load: np.float64) -> Uplink:
    """Hand out the last sliver of band: at the same power, more band saves time and energy."""
    band_hz = demand.band_hz[chosen] / load
    return Uplink(float(deadline_s), chosen, band_hz, demand.power_w[chosen], demand.cpu_hz[chosen])
