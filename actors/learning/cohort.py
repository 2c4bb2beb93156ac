"""The clients that an algorithm works on, and what they can compute."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from actors.learning.samples import Member, draw_batches
from actors.learning.trainers import Descent, Trainer
from actors.messages import ClientTask
from actors.streams import stream

GRADIENT_CACHE_BYTES = 512 * 2**20


@dataclass
class GradientCache:
    """Keeps full gradients between a round's exchanges. What does not fit is computed again."""

    round_number: int = 0
    entries: dict[tuple[int, ...], tuple[Tensor, Tensor]] = field(default_factory=dict)
    size_bytes: int = 0

    def keep(self, clients: tuple[int, ...], weights: Tensor, gradients: Tensor) -> None:
        if self.size_bytes + gradients.nbytes <= GRADIENT_CACHE_BYTES:
            self.entries[clients] = weights, gradients.clone()
            self.size_bytes += gradients.nbytes

    def find(self, clients: tuple[int, ...], weights: Tensor) -> Tensor | None:
        kept = self.entries.pop(clients, None)
        return kept[1] if kept is not None and torch.equal(kept[0], weights) else None


class Cohort:
    """Clients that work together. Every tensor that they return has one row for each."""

    def __init__(
        self,
        tasks: Sequence[ClientTask],
        trainer: Trainer,
        cache: GradientCache,
        iterations: int,
        buffers: Tensor,
    ) -> None:
        self.clients = tuple(task.client for task in tasks)
        self.descent: Descent | None = None
        self.remembered: dict[str, NDArray[np.float32]] = {}
        self._tasks, self._trainer, self._cache = tasks, trainer, cache
        self._iterations, self._buffers = iterations, buffers

    @property
    def steps(self) -> Tensor:
        """How many SGD steps each client takes, as a column."""
        counts = [[len(member.batches)] for member in self._members("descent", self._iterations)]
        return torch.tensor(counts, device=self._buffers.device)

    def gradient(self, weights: Tensor) -> Tensor:
        """∇F_k(weights), over all of each client's samples."""
        found = self._cache.find(self.clients, weights)
        if found is None:
            found = self._trainer.gradients(self._members("gradient", 0), weights, self._buffers)
            self._cache.keep(self.clients, weights, found)
        return found

    def descend(
        self, weights: Tensor, correction: Tensor | None = None, proximal: float = 0.0
    ) -> Tensor:
        """The z that SGD reaches on F_k(weights + z) + correctionᵀz + proximal·‖z‖²/2."""
        if correction is not None:
            correction = correction.expand(len(self.clients), -1)
        members = self._members("descent", self._iterations)
        self.descent = self._trainer.descend(members, weights, self._buffers, correction, proximal)
        return self.descent.updates

    def recall(self, name: str) -> Tensor:
        """What each client last remembered under `name`; zeros at first."""
        rows = np.zeros((len(self.clients), len(self._trainer.kernel.weights)), np.float32)
        for row, task in zip(rows, self._tasks, strict=True):
            row[:] = task.memory.get(name, 0.0)
        return torch.from_numpy(rows).to(self._buffers.device)

    def remember(self, name: str, rows: Tensor) -> None:
        """Keep a model-sized vector at each client for later rounds. Checkpoints hold it."""
        self.remembered[name] = rows.cpu().numpy().copy()

    def _members(self, purpose: str, iterations: int) -> list[Member]:
        recipe, members = self._trainer.recipe, []
        by_epoch = recipe.iteration == "epoch"
        for task in self._tasks:
            rng = stream(recipe.seed, purpose, self._cache.round_number, task.client)
            torch_seed, indices, batches = int(rng.integers(2**63)), task.indices, []
            if iterations:
                batches = draw_batches(indices, recipe.batch_size, iterations, by_epoch, rng)
            members.append(Member(indices, batches, torch_seed))
        return members
