"""Runs that would train in exactly the same way train once."""

import contextlib
import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from emulator.errors import FlstraError, RunError
from emulator.federation import Arrays, Outcome, Upcoming
from emulator.planning.planner import Planner, untrained_rounds
from emulator.planning.plans import RoundPlan
from emulator.planning.world import World
from emulator.reports.checkpoint import load_checkpoint
from emulator.reports.files import read_stored_json
from emulator.reports.rows import LEARNING_COLUMNS
from emulator.reports.run_folder import stored_rounds
from emulator.settings.config import flat_settings
from emulator.studies.study import Member, digest
from emulator.task import DataLibrary

LEARNING_KEYS = (
    *("seed", "rounds", "clients.count", "data.", "model.", "training.", "compression."),
    *("evaluation.", "target.epsilon", "platforms.count", "custom."),
    *("runtime.device", "runtime.precision", "runtime.cohort_size"),
)
# A run may stop long before its round limit, so planning far ahead could cost more than it saves.
MOST_ROUNDS_PLANNED_AHEAD = 2000


def learning_groups(
    members: Sequence[Member], pending: Callable[[Member], bool], library: DataLibrary
) -> list[list[Member]]:
    """The members that have work to do, grouped with all others that learn the same."""
    alike, groups = defaultdict(list), defaultdict(list)
    for member in members:
        flat, target = flat_settings(member.settings), member.settings.target
        learning = {key: value for key, value in flat.items() if key.startswith(LEARNING_KEYS)}
        alike[digest([learning, target.accuracy if target.stop else None])].append(member)
    for key, candidates in alike.items():
        for member in candidates if any(map(pending, candidates)) else ():
            trace = None
            # A member that cannot be planned fails in its own turn, with its own message.
            with contextlib.suppress(FlstraError):
                trace = _trace(World(member.settings, library)) if len(candidates) > 1 else None
            groups[key, trace or member.label].append(member)
    return [group for group in groups.values() if any(map(pending, group))]


def _trace(world: World) -> str | None:
    """A digest of all that planning hands to training, if it is known beforehand."""
    settings, population = world.settings, world.population
    has_choice = settings.wanted_clients < settings.clients.count or settings.clients.deadline_s
    if (world.policy.uses_losses and has_choice) or settings.rounds > MOST_ROUNDS_PLANNED_AHEAD:
        return None
    trace = hashlib.sha256(population.samples.tobytes() + population.area.tobytes())
    if settings.data.partition == "spatial":
        trace.update(population.offsets_m.tobytes())
    for plan in untrained_rounds(Planner(world), range(1, settings.rounds + 1)):
        for area in plan.areas:
            who = area.participants[["client", "delivered", "staleness"]].tolist()
            trace.update(repr((who, area.iterations, sorted(area.pending_rounds))).encode())
        if plan.sharing is not None:
            mixing = plan.sharing.mixing
            trace.update(repr((plan.sharing.steps, mixing is None or mixing.tolist())).encode())
    return trace.hexdigest()


class Replay:
    """A learner that reads the outcomes of a finished run in place of training."""

    def __init__(self, source: Path) -> None:
        self._source, self._rounds, self._number = source, stored_rounds(source), 0
        self._summary = read_stored_json(source / "summary.json")

    def train(self, plan: RoundPlan, upcoming: Upcoming) -> Outcome:
        row, clients = next(pair for pair in self._rounds if pair[0]["round"] == plan.number)
        if [client["client"] for client in clients] != plan.participants["client"].tolist():
            raise RunError(f"{self._source}: round {plan.number} chose other clients than planned")
        self._number = plan.number
        losses = {c["client"]: c["loss"] for c in clients if c["loss"] is not None}
        return Outcome({name: row[name] for name in LEARNING_COLUMNS}, losses)

    def state(self) -> Arrays | None:
        if self._number < self._summary["rounds"]:
            return None
        checkpoint = load_checkpoint(self._source / "checkpoints")
        whole = checkpoint is not None and checkpoint.last_row["round"] == self._number
        return checkpoint.learner if checkpoint and whole else None

    def export(self) -> tuple[bytes, str]:
        return (self._source / "model.pt").read_bytes(), self._summary["model_sha256"]
