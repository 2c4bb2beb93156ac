"""The delays of the evaluation. They need no training, and are worked out once for a folder."""

import contextlib
from pathlib import Path
from typing import Any

from emulator.errors import FlstraError, InputError
from emulator.planning.world import World
from emulator.progress import Progress
from emulator.reports.files import read_stored_json, write_json
from emulator.settings.config import Config, flat_settings, load_config
from emulator.settings.schema import Settings
from emulator.studies.delay import delay_rows
from emulator.studies.paper import points, published
from emulator.studies.study import BASELINES, digest
from emulator.task import DataLibrary

DELAYS_FILE = "delays.json"
WITHOUT_BEARING = ("name", "rounds", "runtime.", "data.path")


def store_delays(folder: Path, progress: Progress) -> None:
    """Write delays.json, unless it already holds the delays of these settings."""
    study, assumptions = read_stored_json(folder / "study.json"), points.assumptions()
    base = study["settings"]
    limits = [(base | run["changes"])["rounds"] for run in study["runs"]]
    most_rounds = max(published.ROUNDS, *limits)
    bearing = {key: value for key, value in base.items() if not key.startswith(WITHOUT_BEARING)}
    needed, drawn = points.claim_points(most_rounds), points.figure_points(most_rounds)
    inputs = digest([bearing, assumptions, {p.key: n for p, n in (drawn | needed).items()}])
    with contextlib.suppress(InputError):  # a missing or damaged file is made again
        if read_stored_json(folder / DELAYS_FILE).get("inputs") == inputs:
            return
    config, costs, scenarios = Config().updated(base), _Costs(), {}
    schemes = {scheme: load_config(scheme).entries for scheme in BASELINES}
    for number, (name, changes) in enumerate(assumptions.items(), 1):
        progress.say(f"Delays, assumption {number} of {len(assumptions)}: {name}")
        found = {}
        for point, rounds in (drawn | needed if name == points.DEFAULT else needed).items():
            applies = name != points.SPARED_GROUND or point.scheme.startswith("terr")
            scenario = config.overlaid(schemes[point.scheme]).updated(changes if applies else {})
            found[point.key] = costs.of(scenario.updated(point.changes() | {"rounds": rounds}))
        scenarios[name] = {"changes": changes, "points": found}
    first_gap = costs.first_gap(config.settings())
    write_json(
        folder / DELAYS_FILE, {"inputs": inputs, "first_gap": first_gap, "scenarios": scenarios}
    )


class _Costs:
    """Many assumptions leave most scenarios as they were, so each is solved once."""

    def __init__(self) -> None:
        self._library = DataLibrary()
        self._known: dict[str, dict[str, Any]] = {}

    def of(self, config: Config) -> dict[str, Any]:
        try:
            settings = config.settings()
            key = _delay_key(settings)
            if key not in self._known:
                rows = delay_rows(World(settings, self._library), settings.rounds)
                self._known[key] = {
                    "elapsed_s": [row["emulated_time_s"] for row in rows],
                    "seats_filled": [row["selected"] / settings.wanted_clients for row in rows],
                }
        except FlstraError as error:
            return {"error": str(error)}
        return self._known[key]

    def first_gap(self, settings: Settings) -> float:
        return World(settings, self._library).theory.first_gap


def _delay_key(settings: Settings) -> str:
    unused = ["ground."] if settings.network.topology == "haps" else []
    if settings.training.eta is None:
        unused += ["training.smoothness", "training.strong_convexity"]
    flat = flat_settings(settings)
    return digest({key: value for key, value in flat.items() if not key.startswith(tuple(unused))})
