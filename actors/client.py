"""The client actor. It hosts one client or many, and keeps nothing that a round cannot rebuild."""

import hashlib
import io

import numpy as np
import torch
from torch import Tensor

from actors.learning.aggregation import ExactSums, require_bounded
from actors.learning.cohort import Cohort, GradientCache
from actors.learning.recipe import Recipe
from actors.learning.samples import Indices, Samples
from actors.learning.trainers import make_trainer
from actors.messages import ClientTask, Parcel, Reply, SharedData, Tally, Vector, Vectors
from actors.streams import stream


class ClientHost:
    def __init__(self, recipe: Recipe, data: SharedData) -> None:
        # Sums inside torch's kernels depend on the thread count.
        torch.set_num_threads(1)
        if recipe.device == "cuda":
            torch.backends.cudnn.deterministic = True
        self._recipe = recipe
        train = Samples(data.train_inputs, data.train_targets, data.scaling, recipe.device)
        self._test = Samples(data.test_inputs, data.test_targets, data.scaling, recipe.device)
        self._trainer = make_trainer(recipe, train)
        self._cache = GradientCache()
        kernel = self._trainer.kernel
        self._first_model = {
            "weights": kernel.unpack(kernel.weights).cpu().numpy(),
            "buffers": kernel.buffers().cpu().numpy(),
        }

    @property
    def progress(self) -> int:
        return self._trainer.steps_done

    def first_model(self) -> Vectors:
        return self._first_model

    def work(self, parcel: Parcel, *broadcasts: Vectors) -> Reply:
        """Do one exchange for the parcel's clients, and answer with their weighted sum."""
        if self._cache.round_number != parcel.round_number:
            self._cache = GradientCache(parcel.round_number)
        received = self._to_device({k: v for message in broadcasts for k, v in message.items()})
        buffers = received.pop("buffers")
        exchange = self._recipe.algorithm.exchanges[parcel.exchange]
        sums, tally, kernel_before_s = ExactSums(), Tally(), self._trainer.kernel_s
        for tasks in parcel.cohorts:
            cohort = Cohort(tasks, self._trainer, self._cache, parcel.iterations, buffers)
            uploads = self._recipe.algorithm.work(exchange, cohort, received)
            if set(uploads) != set(exchange.uploads):
                raise ValueError(f"work returned {list(uploads)}, not {list(exchange.uploads)}")
            for row, task in enumerate(tasks):
                memory = {name: rows[row] for name, rows in cohort.remembered.items()}
                for name, rows in uploads.items():
                    vector = self._transmit(name, rows[row].cpu().numpy(), task, memory, tally)
                    sums.add(name, vector, task.weight)
                if memory:
                    tally.memories[task.client] = memory
                if cohort.descent is not None:
                    # NumPy's sum, unlike a BLAS dot product, does not vary with memory alignment.
                    squares = np.square(cohort.descent.updates[row].cpu().numpy())
                    tally.losses[task.client] = cohort.descent.losses[row]
                    tally.squared_update_norms[task.client] = float(squares.sum())
                    if len(buffers):
                        change = (cohort.descent.buffers[row] - buffers).cpu().numpy()
                        sums.add("buffers", change, task.weight)
                        tally.uplink_bits += 8 * change.nbytes
        tally.kernel_s = self._trainer.kernel_s - kernel_before_s
        return Reply(sums.totals, tally)

    def evaluate(self, model: Vectors, blocks: list[Indices]) -> list[tuple[float, int]]:
        """The summed loss and the right answers in each block of test samples."""
        kernel, tensors, scores = self._trainer.kernel, self._to_device(model), []
        kernel.weights.copy_(kernel.pack(tensors["weights"]))
        kernel.load_buffers(tensors["buffers"])
        for block in blocks:
            inputs, targets = self._test.take(block)
            outputs = kernel.predict(inputs)
            right = int((outputs.argmax(1) == targets).sum())
            scores.append((float(kernel.losses(outputs, targets).sum()), right))
            self._trainer.steps_done += 1
        return scores

    def export(self, model: Vectors) -> tuple[bytes, str]:
        """The model as a saved `state_dict`, and the SHA-256 of its tensors' bytes in order."""
        tensors = self._to_device(model)
        state = self._trainer.kernel.state_dict(tensors["weights"], tensors["buffers"])
        digest = hashlib.sha256(b"".join(value.numpy().tobytes() for value in state.values()))
        file = io.BytesIO()
        torch.save(state, file)
        return file.getvalue(), digest.hexdigest()

    def _to_device(self, vectors: Vectors) -> dict[str, Tensor]:
        return {name: torch.tensor(v, device=self._recipe.device) for name, v in vectors.items()}

    def _transmit(
        self, name: str, vector: Vector, task: ClientTask, memory: Vectors, tally: Tally
    ) -> Vector:
        """What the HAPS decodes of one client's upload."""
        recipe, residual = self._recipe, f"{name} residual"
        if recipe.compressor is None:
            tally.uplink_bits += 8 * vector.nbytes
            return vector
        require_bounded(name, vector)
        vector = vector + task.memory.get(residual, np.float32(0))
        rng = stream(recipe.seed, f"rounding {name}", self._cache.round_number, task.client)
        payload = recipe.compressor.encode(vector, rng)
        tally.uplink_bits += 8 * len(payload)
        decoded = recipe.compressor.decode(payload, len(vector))
        if recipe.error_feedback:
            memory[residual] = vector - decoded
        return decoded
