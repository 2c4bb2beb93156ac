"""Trades delay against each client's waiting time and the usefulness of its data.

A client's patience says how many times longer it may take and still count as equally fast. The
exact solver then finds the choice that is optimal under those weights.
"""

import numpy as np

from emulator.network.units import Ints
from emulator.selection.base import Candidates, Policy
from optimizer import solve_exact

# The exponent's limit: far beyond any ratio of two clients' finishing times.
MOST_LOG_PATIENCE = 20.0


class Fair(Policy):
    def choose(self, candidates: Candidates) -> Ints:
        weights, problem = self.settings.selection, candidates.problem
        turns_waited = candidates.rounds_waited * problem.select / len(candidates.clients)
        log_patience = weights.waiting_weight * turns_waited
        reported = candidates.last_loss[~np.isnan(candidates.last_loss)]
        if len(reported) and reported.mean() > 0:
            usefulness = np.nan_to_num(candidates.last_loss / reported.mean(), nan=1.0)
            log_patience += weights.loss_weight * usefulness
        log_patience = np.minimum(log_patience - log_patience.min(), MOST_LOG_PATIENCE)
        return solve_exact(problem, patience=np.exp(log_patience)).selected
