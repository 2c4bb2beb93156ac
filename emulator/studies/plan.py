"""The cost of a grid of (selected, i, rounds), and the cheapest that meets a target."""

import logging
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emulator.errors import InputError, RunError
from emulator.planning.world import World
from emulator.reports.files import read_numbers
from emulator.reports.rows import Row
from emulator.settings.config import Config, Entry, flat_settings, load_config
from emulator.settings.schema import Settings
from emulator.studies.delay import delay_rows
from emulator.studies.study import grid_members, split_axes
from emulator.task import DataLibrary

log = logging.getLogger("flstra")
SELECTED, ITERATIONS, ROUNDS = AXES = ("clients.selected", "training.local_iterations", "rounds")
COSTS = {"time": "emulated_time_s", "energy": "energy_j"}
# A measured accuracy carries over only to a scenario that agrees on these.
SAME_LEARNING = (
    *(
        "data.name",
        "data.partition",
        "data.samples_per_client",
        "data.alpha",
        "model.",
        "clients.count",
    ),
    *("training.algorithm", "training.iteration", "training.batch_size", "training.step_size"),
    *("training.xi", "training.eta", "compression.", "selection.policy"),
)
Curves = dict[tuple[int, int], dict[int, float]]  # (selected, i), then round, to accuracy


@dataclass(frozen=True)
class PlanResult:
    options: list[Row]
    best: Row | None
    target: str | None  # in words


def make_plan(
    config: Config, overrides: Mapping[str, Any], runs: Sequence[Path], minimise: str, draws: int
) -> PlanResult:
    if minimise not in COSTS:
        raise InputError(f"minimise: must be time or energy; got {minimise!r}")
    if draws < 1:
        raise InputError(f"draws: must be at least 1; got {draws}")
    config, axes = split_axes(replace(config, sweep={}), overrides)
    for key in axes.keys() - set(AXES):
        raise InputError(f"{key}: a plan varies only {', '.join(AXES)}; use `flstra sweep`")
    config = Config({"optimizer.solver": Entry("exact", "")} | config.entries)
    base = config.settings()
    if base.clients.deadline_s or base.training.eta is not None:
        raise InputError("a plan varies the count and i; unset clients.deadline_s and training.eta")
    if base.target.accuracy and not runs:
        raise InputError(
            "target.accuracy: a plan needs measured accuracies; name folders with --runs"
        )
    curves = _measured(runs, base)
    for key, values in _default_axes(base, curves).items():
        given = config.entries.get(key) if key in overrides else None
        axes.setdefault(key, Entry([given.value] if given else values, ""))
    options, library, costs = [], DataLibrary(), {}
    members = grid_members(config, {}, {key: axes[key] for key in AXES})
    horizon = min(draws, max(member.settings.rounds for member in members))
    for settings in (member.settings for member in members):
        point = settings.wanted_clients, settings.training.local_iterations
        if point not in costs:
            world = World(settings, library)
            costs[point] = _draw_rounds(world, horizon), _bound_terms(world, point[1])
        rows, terms = costs[point]
        option: Row = {
            "selected": point[0],
            "local_iterations": point[1],
            "rounds": settings.rounds,
        }
        for name, column in (("emulated_time_s", "delay_s"), ("energy_j", "energy_j")):
            drawn = [row[column] for row in rows[: settings.rounds]]
            option[name] = sum(drawn) * (settings.rounds / len(drawn)) if drawn else None
        option["bound"] = terms[0] * terms[1] ** settings.rounds if terms else None
        option["test_accuracy"] = curves.get(point, {}).get(settings.rounds)
        options.append(option)

    accuracy, epsilon = base.target.accuracy, base.target.epsilon
    target = f"a measured accuracy of {accuracy:.1%}" if accuracy else None
    target = target or (f"a bound of {epsilon:g}" if epsilon else None)
    for option in options:
        met = (
            (option["test_accuracy"] or 0) >= accuracy
            if accuracy
            else epsilon and option["bound"] <= epsilon
        )
        option["meets_target"] = bool(met and option["energy_j"] is not None) if target else None
    meeting = [option for option in options if option["meets_target"]]
    best = min(meeting, key=lambda option: option[COSTS[minimise]], default=None)
    return PlanResult(options, best, target)


def _draw_rounds(world: World, count: int) -> list[Row]:
    try:
        return delay_rows(world, count)
    except RunError as error:
        log.warning("%s: %s", world.settings.name, error)
        return []


def _bound_terms(world: World, iterations: int) -> tuple[float, float] | None:
    """Theorem 1's first term; its second needs the updates, which only training gives."""
    theory = world.theory
    if not theory.applies or (theory.convex and not world.settings.target.epsilon):
        return None
    return theory.first_gap, min(abs(theory.contraction(iterations)), 1.0)


def _default_axes(base: Settings, curves: Curves) -> dict[str, list[int]]:
    if not curves:
        count, least = base.clients.count, base.platforms.count
        selected = sorted({max(least, count // part) for part in (100, 10, 2, 1)})
        return {SELECTED: selected, ITERATIONS: [1, 5, 50], ROUNDS: [10, 20, 100]}
    goal = base.target.accuracy or 2.0
    ends = {next((n for n in sorted(c) if c[n] >= goal), max(c)) for c in curves.values()}
    selected, iterations = (sorted(set(values)) for values in zip(*curves, strict=True))
    return {SELECTED: selected, ITERATIONS: iterations, ROUNDS: sorted(ends)}


def _measured(folders: Sequence[Path], base: Settings) -> Curves:
    """Mean accuracies of the runs in or below these folders."""
    wanted = {k: v for k, v in flat_settings(base).items() if k.startswith(SAME_LEARNING)}
    found: dict[tuple[int, int], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for table in (table for folder in folders for table in sorted(folder.rglob("rounds.csv"))):
        settings = load_config(table.with_name("config.yaml")).settings()
        flat = flat_settings(settings)
        if other := next((key for key in wanted if flat[key] != wanted[key]), None):
            log.warning("%s is left out: its %s is %r", table.parent, other, flat[other])
            continue
        point = settings.wanted_clients, settings.training.local_iterations
        for row in (row for row in read_numbers(table) if row["test_accuracy"] is not None):
            found[point][row["round"]].append(row["test_accuracy"])
    if folders and not found:
        raise InputError(f"runs: {', '.join(map(str, folders))}: no run of this learning task")
    return {p: {n: statistics.fmean(v) for n, v in curve.items()} for p, curve in found.items()}
