"""Each numeric claim of the paper beside our number, with a verdict by a fixed rule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from emulator.reports.text import quantity
from emulator.studies.paper import published
from emulator.studies.paper.evidence import Delays, Learning
from emulator.studies.paper.points import RIVALS, ROUND_COUNTS, SELECTED, Point, eta_point
from emulator.studies.paper.training import SELECTED_OF

Verdict = Literal["holds", "direction only", "in part", "does not hold", "undecided"]
Accuracy = Callable[[int, int], float]

TOLERANCE = 0.25
RULES = (
    f"A size holds if ours is within {TOLERANCE:.0%} of the paper's, and is “direction only” if it "
    "has the same sign but is smaller or larger. A limit holds if ours stays under it, and the "
    "best pair if ours is the same. The table holds if all its rows are that close, and “in part” "
    "if some are. A claim is undecided if a number that it needs is missing: a run failed or fell "
    "short of equal accuracy, or no round is feasible."
)


@dataclass(frozen=True)
class Claim:
    name: str
    paper: str
    ours: str
    verdict: Verdict
    measure: str
    value: float  # NaN where there is no one number


def delay_claims(learning: Learning, delays: Delays) -> list[Claim]:
    return [
        _saving(learning, delays),
        _growth(delays),
        _limit(delays),
        _drift(delays),
        _best_pair("Best pair, by the bound", learning.bound_accuracy, delays),
        _best_pair("Best pair, by test accuracy", learning.test_accuracy, delays),
        _table("Table: delay", delays.table_s(), [row.delay_s for row in published.TABLE]),
    ]


def accuracy_claims(learning: Learning) -> list[Claim]:
    bound, test = learning.bound_accuracy, learning.test_accuracy
    printed = [row.accuracy for row in published.TABLE]
    sizes = [(row.selected, row.rounds, row.iterations) for row in published.TABLE]
    return [
        _table("Table: accuracy, by the bound", [bound(*size) for size in sizes], printed),
        _table("Table: accuracy, by test", [test(*size) for size in sizes], printed),
        _gain("15% more accuracy, by test", test, published.TEST_GAIN),
        _gain("300% more accuracy, by the bound", bound, published.BOUND_GAIN),
        _gain("300% more accuracy, by test", test, published.BOUND_GAIN),
    ]


def size_verdict(ours: float, paper: float) -> Verdict:
    if math.isnan(ours):
        return "undecided"
    if abs(ours / paper - 1) <= TOLERANCE:
        return "holds"
    return "direction only" if ours * paper > 0 else "does not hold"


def limit_verdict(ours: float, limit: float) -> Verdict:
    return "undecided" if math.isnan(ours) else "holds" if ours <= limit else "does not hold"


def _saving(learning: Learning, delays: Delays) -> Claim:
    times_s = [[delays.to_target_s(learning, s, count) for s in RIVALS] for count in SELECTED_OF]
    savings = [1 - haps_s / ground_s for haps_s, ground_s in times_s]
    known = [saving for saving in savings if not math.isnan(saving)]
    best = max(known, default=math.nan)
    ours = f"{abs(best):.1%} {'less' if best >= 0 else 'more'}"
    verdict = size_verdict(best, published.SAVING)
    if len(known) < len(savings):
        ours += f" ({len(known)} of {len(savings)} sizes)"
        # A missing size can only raise the greatest saving.
        verdict = verdict if best > published.SAVING * (1 + TOLERANCE) else "undecided"
    if not known:
        raced = [learning.races[scheme, count] for scheme in RIVALS for count in SELECTED_OF]
        missed = any(run["rounds_to_target"] is None for run in raced)
        ours = "failed" if any(run["error"] for run in raced) else "not reached" if missed else ""
    return Claim(
        "Delay against terr-ran-sel",
        f"up to {published.SAVING:.0%} less",
        ours or "infeasible",
        verdict,
        "Time to equal accuracy; the greatest saving at 10, 100 and 1,000 clients.",
        best,
    )


def _growth(delays: Delays) -> Claim:
    fewer_s, more_s = (
        delays.total_s(eta_point(count, published.GROWTH_ETA), published.ROUNDS)
        for count in published.GROWTH_CLIENTS
    )
    growth = more_s / fewer_s - 1
    return Claim(
        "From 500 to 1,000 clients",
        f"up to +{published.GROWTH:.0%}",
        "infeasible" if math.isnan(growth) else f"{growth:+.0%}",
        size_verdict(growth, published.GROWTH),
        "Delay of 20 rounds at η = 0.1, with every client selected.",
        growth,
    )


def _limit(delays: Delays) -> Claim:
    points = [eta_point(count, published.LIMIT_ETA) for count in published.ETA_CLIENTS]
    longest_s = _greatest([delays.total_s(point, published.ROUNDS) for point in points])
    return Claim(
        "Delay for η above 0.15",
        f"under {published.LIMIT_S:g} s",
        "infeasible" if math.isnan(longest_s) else quantity(longest_s, "s"),
        limit_verdict(longest_s, published.LIMIT_S),
        "The longest 20 rounds over 10 to 1,000 clients at η = 0.15; a greater η needs less work.",
        longest_s,
    )


def _drift(delays: Delays) -> Claim:
    calm, rough = (Point(drift_km2=variance) for variance in published.DRIFT_RANGE_KM2)
    counts = range(1, published.ROUNDS + 1)
    growth = _greatest([delays.total_s(rough, n) / delays.total_s(calm, n) - 1 for n in counts])
    return Claim(
        "Delay from drift",
        f"at most +{published.DRIFT_GROWTH:.0%}",
        "infeasible" if math.isnan(growth) else f"{growth:+.2%}",
        limit_verdict(growth, published.DRIFT_GROWTH),
        "σ² of 3 against 0.01 km², 100 of 1,000 selected; the greatest over 1 to 20 rounds.",
        growth,
    )


def _best_pair(name: str, accuracy: Accuracy, delays: Delays) -> Claim:
    pairs = [(rounds, selected) for rounds in ROUND_COUNTS for selected in SELECTED]
    reached = {(n, k): accuracy(k, n) for n, k in pairs}
    costs_s = {
        (n, k): delays.total_s(Point(selected=k), n)
        for n, k in pairs
        if reached[n, k] >= 1 - published.BEST_PAIR_EPSILON
    }
    verdict: Verdict = "undecided"
    if any(map(math.isnan, reached.values())):
        ours = "not measured"
    elif any(map(math.isnan, costs_s.values())):
        ours = "infeasible"
    elif not costs_s:
        ours, verdict = "not reached", "does not hold"
    else:
        best = min(costs_s, key=costs_s.__getitem__)
        ours, verdict = str(best), "holds" if best == published.BEST_PAIR else "does not hold"
    measure = "The (rounds, selected) with the least delay and 50% accuracy (ε = 0.5), at i = 5."
    return Claim(name, str(published.BEST_PAIR), ours, verdict, measure, math.nan)


def _table(name: str, ours: Sequence[float], paper: Sequence[float]) -> Claim:
    verdicts = [size_verdict(*pair) for pair in zip(ours, paper, strict=True)]
    close, missing = verdicts.count("holds"), verdicts.count("undecided")
    verdict: Verdict = "holds" if close == len(paper) else "in part" if close else "does not hold"
    return Claim(
        name,
        f"{len(paper)} rows",
        f"{close} close" + f", {missing} missing" * (missing > 0),
        "undecided" if missing else verdict,
        f"Rows within {TOLERANCE:.0%} of the printed value.",
        close,
    )


def _gain(name: str, accuracy: Accuracy, paper: float) -> Claim:
    ends = [(accuracy(SELECTED[0], n), accuracy(SELECTED[-1], n)) for n in (10, 20)]
    gain = _greatest([many / few - 1 for few, many in ends if not few <= 0] or [math.nan])
    ours, verdict = f"{gain:+.0%}", size_verdict(gain, paper)
    if any(math.isnan(few + many) for few, many in ends):
        ours, verdict, gain = "not measured", "undecided", math.nan
    elif math.isnan(gain):  # a bound above the first gap promises nothing, so there is no ratio
        few, many = ends[-1]
        ours = f"{few:.0%} to {many:.0%}"
        verdict = "direction only" if many > 0 else "does not hold"
    measure = "Relative gain from 10 to 1,000 selected; the greater of rounds 10 and 20."
    return Claim(name, f"up to +{paper:.0%}", ours, verdict, measure, gain)


def _greatest(values: Sequence[float]) -> float:
    return math.nan if any(map(math.isnan, values)) else max(values)
