"""Oort (Lai, Zhu, Madhyastha and Chowdhury, 2021): useful data, marked down for slowness.

A client's mean loss stands for the root mean square of its samples' losses, and the preferred
duration is the candidates' median, in place of Oort's pacer.
"""

import math

import numpy as np

from emulator.network.units import Ints
from emulator.selection.base import Candidates, Policy
from optimizer import fastest_on_share

FIRST_EXPLORATION, EXPLORATION_DECAY, LEAST_EXPLORATION = 0.9, 0.98, 0.2
STRAGGLER_EXPONENT = 2.0
CUT_OFF = 0.95


class Oort(Policy):
    def choose(self, candidates: Candidates) -> Ints:
        problem, number = candidates.problem, candidates.round_number
        finish_s = fastest_on_share(problem, problem.bandwidth_hz / problem.select)[0]
        speed = np.minimum(np.median(finish_s) / finish_s, 1) ** STRAGGLER_EXPONENT
        tried = ~np.isnan(candidates.last_loss)
        known, fresh = np.flatnonzero(tried), np.flatnonzero(~tried)
        exploration = max(FIRST_EXPLORATION * EXPLORATION_DECAY ** (number - 1), LEAST_EXPLORATION)
        exploit = min(
            len(known), problem.select - min(len(fresh), int(exploration * problem.select))
        )

        def draw(among: Ints, weights: np.ndarray, count: int) -> Ints:
            return among[np.argsort(candidates.rng.exponential(size=len(among)) / weights)[:count]]

        chosen = draw(fresh, candidates.samples[fresh] * speed[fresh], problem.select - exploit)
        if exploit:
            statistical = candidates.samples[known] * candidates.last_loss[known]
            last_round = np.maximum(number - candidates.rounds_waited[known], 1)
            staleness = np.sqrt(0.1 * math.log(number + 1) / last_round)
            utility = (statistical / max(statistical.max(), 1e-30) + staleness) * speed[known]
            admitted = utility >= CUT_OFF * np.sort(utility)[-exploit]
            chosen = np.append(chosen, draw(known[admitted], utility[admitted], exploit))
        return chosen
