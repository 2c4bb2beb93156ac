"""What a selection policy is, and what it may look at."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emulator.network.units import Floats, Ints
from emulator.settings.schema import Settings
from optimizer import RoundProblem


@dataclass(frozen=True)
class Candidates:
    """The clients that could take part in this round. Each array has an entry for each."""

    round_number: int
    problem: RoundProblem  # theirs alone; `problem.select` of them are wanted
    clients: Ints
    samples: Ints
    rounds_waited: Ints  # since it was last selected, or since the start
    last_loss: Floats  # as it last reported; NaN until then
    mean_gain: Floats  # over all rounds so far
    rng: np.random.Generator

    def best(self, scores: Floats | Ints) -> Ints:
        """The positions of the highest scores. Ties fall at random."""
        shuffled = self.rng.permutation(len(scores))
        return shuffled[np.argsort(-scores[shuffled], kind="stable")[: self.problem.select]]


class Policy(ABC):
    """Keeps no state of its own, so that a resumed run chooses as the first would have."""

    uses_losses: ClassVar[bool] = True  # if not, the choice is known without training

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def choose(self, candidates: Candidates) -> Ints | None:
        """Positions among the candidates, or None to leave the choice to the solver."""
