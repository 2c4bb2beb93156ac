"""Steps 2 to 5 of a round: the actors train as planned, and are started again if they fail."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from actors.messages import ClientTask, Diverged, Latency, RoundOrder, Tally, Vectors
from emulator.errors import DivergedError, RunError
from emulator.planning.plans import AreaPlan, RoundPlan
from emulator.planning.world import World
from emulator.reports.rows import LEARNING_COLUMNS
from emulator.runtime.backend import ActorLost, Backend
from emulator.runtime.crew import Crew
from emulator.settings.schema import Settings

log = logging.getLogger("flstra")
Result = TypeVar("Result")
Arrays = dict[str, np.ndarray]
Upcoming = Callable[[], RoundPlan | None]

EXPLODED_LOSS_RATIO = 1000.0  # to the loss of a model that knows nothing


@dataclass(frozen=True)
class Outcome:
    columns: dict[str, float | None]  # the `LEARNING_COLUMNS`
    losses: dict[int, float]
    kernel_s: float = 0.0  # in training kernels, for the average worker
    lag_s: float = 0.0


class Learner(Protocol):
    def train(self, plan: RoundPlan, upcoming: Upcoming) -> Outcome:
        """`upcoming` plans the next round, if that can be done before this one ends."""

    def state(self) -> Arrays | None:
        """All that it needs to go on from here, or None if it cannot say."""

    def export(self) -> tuple[bytes, str]:
        """The content of model.pt, and the weights' SHA-256."""


class Federation:
    """Keeps a copy of the last finished round, from which any failed actor can be replaced."""

    def __init__(self, world: World, backend: Backend, state: Arrays) -> None:
        self._world, self._backend = world, backend
        self._crew: Crew | None = None
        self._recovering = False
        self._servers: list[Vectors] | None = None
        self._memories: dict[int, Vectors] = {}
        self._masses = state.get("masses", np.zeros(len(world.members)))  # since the last sharing
        self._bound = float(state["bound"]) if "bound" in state else None
        for key, vector in state.items():
            kind, *place = key.split("/", 2)
            if kind == "server":
                self._servers = self._servers or [{} for _ in world.members]
                self._servers[int(place[0])][place[1]] = vector
            elif kind == "client":
                self._memories.setdefault(int(place[0]), {})[place[1]] = vector

    def state(self) -> Arrays:
        state: Arrays = {"masses": self._masses}
        if self._bound is not None:
            state["bound"] = np.array(self._bound)
        for kind, holders in (
            ("server", enumerate(self._servers or ())),
            ("client", self._memories.items()),
        ):
            state |= {f"{kind}/{i}/{n}": v for i, vectors in holders for n, v in vectors.items()}
        return state

    def train(self, plan: RoundPlan, upcoming: Upcoming) -> Outcome:
        try:
            return self._with_crew(lambda crew: self._train(crew, plan, upcoming))
        except Diverged as error:
            training = self._world.settings.training
            raise DivergedError(
                f"training diverged in round {plan.number}: {error}. Lower training.step_size "
                f"(now {training.step_size:g}) or training.local_iterations; with ccra, "
                f"training.xi (now {training.xi:g}) is safest at 1"
            ) from None

    def export(self) -> tuple[bytes, str]:
        return self._with_crew(lambda crew: crew.export(_mean_model(self._servers or [])))

    def close(self) -> None:
        if self._crew is not None:
            self._crew.dismiss()
            self._crew = None

    def _with_crew(self, job: Callable[[Crew], Result]) -> Result:
        retries = self._world.settings.runtime.retries
        for attempt in range(1, retries + 2):
            try:
                if self._crew is None:
                    self._crew = Crew(self._world.task, self._backend, self._recovering)
                    self._servers = self._crew.start(self._servers)
                return job(self._crew)
            except ActorLost as error:
                self.close()
                self._recovering, reason = True, error
                if attempt <= retries:
                    log.warning("%s; starting the actors again (%d of %d)", error, attempt, retries)
        raise RunError(f"gave up after {retries} restarts (runtime.retries): {reason}")

    def _train(self, crew: Crew, plan: RoundPlan, upcoming: Upcoming) -> Outcome:
        settings, started = self._world.settings, time.monotonic()
        self._begin(crew, plan)
        following = upcoming()
        if settings.runtime.time_scale:
            following = None  # paced rounds do not overlap, so that each has its own lag
        if len(plan.areas) == 1 and not is_tested(settings, plan.number):
            self._begin(crew, following)
        tally, servers = Tally(), []
        for area_tally, state in crew.end_round(plan.number):
            tally.merge(area_tally)
            servers.append(state)
        masses = self._masses + [self._mass(area).sum() for area in plan.areas]
        if plan.sharing is not None:
            hold_s = plan.sharing.step_s * settings.runtime.time_scale
            servers, masses = crew.share_models(plan.sharing, masses.tolist(), hold_s), 0 * masses
        late_s = time.monotonic() - started - plan.delay_s * settings.runtime.time_scale
        columns = self._measure(
            plan,
            tally,
            servers,
            lambda model: crew.evaluate(model, meanwhile=lambda: self._begin(crew, following)),
        )

        # Nothing above changed this object, so a failed attempt can simply be made again.
        self._servers, self._masses = servers, masses
        self._bound = columns["bound"]
        for client, memory in tally.memories.items():
            self._memories[client] = self._memories.get(client, {}) | memory
        lag_s = max(late_s, 0.0) if settings.runtime.time_scale else 0.0
        return Outcome(columns, tally.losses, tally.kernel_s / crew.placement.hosts, lag_s)

    def _begin(self, crew: Crew, plan: RoundPlan | None) -> None:
        if plan is not None and plan.number not in crew.begun:
            areas = enumerate(plan.areas)
            crew.begin_round(plan.number, [self._order(plan.number, *area) for area in areas])

    def _mass(self, area: AreaPlan) -> np.ndarray:
        rows = area.participants
        return np.asarray(self._world.task.masses[rows["client"]] * rows["delivered"])

    def _order(self, number: int, index: int, area: AreaPlan) -> RoundOrder:
        world, masses = self._world, self._mass(area)
        scale, kept = world.settings.runtime.time_scale, masses > 0
        rows = area.participants[kept]
        weights = masses[kept] / masses.sum() / np.sqrt(1 + rows["staleness"])
        columns = rows["client"].tolist(), weights.tolist(), rows["staleness"].tolist()
        tasks = []
        for client, weight, age in zip(*columns, strict=True):
            samples = world.task.partition.indices(client).astype(np.int32).tobytes()
            memory = self._memories.get(client, {})
            tasks.append(ClientTask(client, samples, weight, number - age, memory))
        latencies = [
            Latency(
                scale * phase.downlink_s,
                scale * phase.compute_s[kept],
                scale * phase.uplink_s[kept],
                scale * float((phase.compute_s + phase.uplink_s).max()),
                scale * phase.server_s,
            )
            for phase in area.phases
        ]
        share = len(tasks) / max(len(world.members[index]), 1)
        idle_s = 0.0 if latencies else scale * area.delay_s
        return RoundOrder(
            number, tasks, area.iterations, share, latencies, idle_s, area.pending_rounds
        )

    def _measure(
        self,
        plan: RoundPlan,
        tally: Tally,
        servers: list[Vectors],
        evaluate: Callable[[Vectors], tuple[float, float]],
    ) -> dict[str, float | None]:
        settings, theory, model = self._world.settings, self._world.theory, _mean_model(servers)
        columns: dict[str, float | None] = dict.fromkeys(LEARNING_COLUMNS)
        columns["tensor_bits"], columns["bound"] = tally.uplink_bits, self._bound
        if tally.losses:
            columns["train_loss"] = _mean(tally.losses)
            if theory.applies:
                before = theory.first_gap if self._bound is None else self._bound
                iterations = min(area.iterations for area in plan.areas if area.iterations)
                squared_norm = _mean(tally.squared_update_norms)
                columns["bound"] = theory.next_bound(before, iterations, squared_norm)
        if len(servers) > 1:
            gaps = [np.square(s["weights"] - model["weights"], dtype=float).sum() for s in servers]
            columns["disagreement"] = math.sqrt(sum(gaps) / len(gaps))
        if is_tested(settings, plan.number) or theory.reached(columns["bound"]):
            columns["test_loss"], accuracy = evaluate(model)
            columns["test_accuracy"] = accuracy if self._world.task.model.classes else None
            columns["optimality_gap"] = theory.true_gap(model["weights"])
        for name in ("train_loss", "test_loss"):
            loss = columns[name]
            if loss is not None and not loss <= EXPLODED_LOSS_RATIO * theory.blind_loss:
                raise Diverged(f"{name} is {loss:.3g}")
        return columns


def is_tested(settings: Settings, number: int) -> bool:
    return number % settings.evaluation.every == 0 or number == settings.rounds


def _mean(values: dict[int, float]) -> float:
    # `fsum` is exact, so the order of arrival cannot show.
    return math.fsum(values.values()) / len(values)


def _mean_model(servers: list[Vectors]) -> Vectors:
    if len(servers) == 1:
        return {name: servers[0][name] for name in ("weights", "buffers")}
    return {
        name: np.mean([server[name] for server in servers], axis=0, dtype=float).astype(np.float32)
        for name in ("weights", "buffers")
    }
