import json
import math
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from emulator import api
from emulator.cli import app
from emulator.planning.world import World
from emulator.progress import Progress
from emulator.settings.config import load_config
from emulator.studies.delay import delay_rows
from emulator.studies.paper import charts, claims, delays, page, points, training
from emulator.studies.paper.evidence import Delays, Learning
from tests.emulator.reports.page_samples import table

CHEAP = {
    "runtime.backend": "inline",
    "optimizer.solver": "exact",
    "model.name": "logistic",
    "model.l2": 1,
    "training.step_size": 0.005,
    "training.smoothness": 4,
    "training.strong_convexity": 2,
    "training.batch_size": 5,
    "data.samples_per_client": 5,
    "data.partition": "iid",
    "evaluation.samples": 50,
}
ASSUMPTIONS, RICIAN = points.assumptions(), "Rician ground"


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The real command, with ten clients trained and two assumptions."""
    folder = tmp_path_factory.mktemp("paper")
    some = {name: ASSUMPTIONS[name] for name in (points.DEFAULT, RICIAN)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(training.CLIENT_DIVISORS, "quick", 100)
        patch.setattr(training, "EQUAL_ACCURACY", 0.2)
        patch.setattr(charts, "ETAS", (0.1, 0.15))
        patch.setattr(points, "ETAS", (0.1, 0.15))
        patch.setattr(training, "MOST_ROUNDS_TO_REACH_IT", 20)
        patch.setattr(points, "assumptions", lambda: some)
        words = [f"{key}={value}" for key, value in CHEAP.items()]
        result = CliRunner().invoke(app, ["reproduce", *words, "--out", str(folder)])
        assert result.exit_code == 0, result.output
        yield folder, result.stdout


def total_s(scheme, rounds, **changes):
    config = load_config("paper").overlaid(load_config(scheme).entries).updated(CHEAP | changes)
    return sum(row["delay_s"] for row in delay_rows(World(config.settings()), rounds))


def by_name(path):
    return {row["name"]: row for row in table(path)}


def test_the_command_prints_the_claims_and_makes_every_figure(reproduced):
    folder, printed = reproduced
    found = by_name(folder / "claims.csv")
    assert len(found) == 12 and all(name in printed for name in found)
    assert "fewer clients than the paper, on mnist-5k" in (folder / "report.html").read_text(
        "utf-8"
    )
    for kind in ("pdf", "png", "csv"):
        assert len(list((folder / "figures").glob(f"*.{kind}"))) == 10


def test_delays_are_at_the_papers_sizes_whatever_was_trained(reproduced):
    folder, _ = reproduced
    fewer_s, more_s = (
        total_s("flstra", 20, clients={"count": k, "selected": k}, training={"eta": 0.1})
        for k in (500, 1000)
    )
    growth = by_name(folder / "claims.csv")["From 500 to 1,000 clients"]
    assert float(growth["value"]) == pytest.approx(more_s / fewer_s - 1)
    row = table(folder / "table.csv")[4]
    assert (row["selected"], row["rounds"], row["iterations"]) == ("100", "10", "50")
    expected_s = total_s("flstra", 10, training={"local_iterations": 50})
    assert float(row["delay_s"]) == pytest.approx(expected_s)


def test_delay_to_accuracy_takes_the_trained_rounds(reproduced):
    folder, _ = reproduced
    runs = json.loads((folder / "results.json").read_text())["runs"]
    run = next(r for r in runs if (r["variant"], r.get("clients")) == ("terr-ran-sel", 1000))
    drawn = table(folder / "figures/delay-to-accuracy.csv")
    *_, last = (list(row.values()) for row in drawn if row["series"] == "terr-ran-sel")
    assert float(last[2]) == pytest.approx(total_s("terr-ran-sel", run["rounds_to_target"]))


def test_an_assumption_about_the_ground_moves_only_the_ground(reproduced):
    folder, _ = reproduced
    values = {(r["assumption"], r["name"]): r["value"] for r in table(folder / "sensitivity.csv")}
    moved = {name for _, name in values if values[RICIAN, name] != values[points.DEFAULT, name]}
    assert moved == {"Delay against terr-ran-sel"}


def test_stored_delays_serve_until_the_settings_change(reproduced, tmp_path, monkeypatch):
    folder = shutil.copytree(reproduced[0], tmp_path / "copy")
    monkeypatch.setattr(delays, "delay_rows", lambda *_: 1 / 0)
    delays.store_delays(folder, Progress(shown=False))
    study = json.loads((folder / "study.json").read_text())
    study["settings"]["network.bandwidth_hz"] /= 2
    (folder / "study.json").write_text(json.dumps(study))
    with pytest.raises(ZeroDivisionError):
        delays.store_delays(folder, Progress(shown=False))


def test_failed_and_short_runs_show_as_such(reproduced, tmp_path):
    folder = shutil.copytree(reproduced[0], tmp_path / "copy")
    study, results = (json.loads((folder / f"{n}.json").read_text()) for n in ("study", "results"))
    for run in results["runs"]:
        run["rounds_to_target"] = None
        run["error"] = "it diverged" if run.get("selected") == 1000 else None
    made = page.paper_page(folder, study, results)
    found = by_name(folder / "claims.csv")
    saving = found["Delay against terr-ran-sel"]
    assert (saving["ours"], saving["verdict"], saving["value"]) == ("not reached", "undecided", "")
    assert all(row["verdict"] == "undecided" for name, row in found.items() if ", by " in name)
    assert "Failed: curve, selected=1000, iterations=5: it diverged" in made.notes
    assert made.sections[3].tables[0].rows[-1][-1] == "failed"


def test_every_assumption_is_valid_and_changes_something():
    base = load_config("paper")
    distinct = {repr(base.updated(c).settings()) for c in ASSUMPTIONS.values()}
    assert len(distinct) == len(ASSUMPTIONS)
    printed = base.updated(ASSUMPTIONS["Preset paper-printed"] | {"name": "paper-printed"})
    assert printed.settings() == load_config("paper-printed").settings()


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (0.16, "holds"),
        (0.24, "holds"),
        (0.14, "direction only"),
        (0.9, "direction only"),
        (-0.2, "does not hold"),
        (math.nan, "undecided"),
    ],
)
def test_the_rule_for_a_size(ours, verdict):
    assert claims.size_verdict(ours, 0.2) == verdict


def test_a_world_made_to_agree_with_the_paper_gets_holds():
    def round_s(point):
        drift = 1.03 if point.drift_km2 == 3 else 1
        if point.eta:
            return 1.38 if point.count == 1000 else 1
        return drift * point.selected * (1.25 if point.scheme == "terr-ran-sel" else 1)

    numbers = np.arange(1, 21)
    stored = {
        point.key: {"elapsed_s": round_s(point) * numbers, "seats_filled": [1] * 20}
        for point in points.claim_points(20)
    }
    accuracies = {k: np.where((k >= 500) & (numbers >= 10), 0.6, 0.15) for k in points.SELECTED}
    curves = {(k, 5): {"test_accuracy": a, "bound": 2 * (1 - a)} for k, a in accuracies.items()}
    races = {(s, k): {"rounds_to_target": 7} for s in points.RIVALS for k in training.SELECTED_OF}
    learning = Learning(curves, races, first_gap=2)
    found = claims.delay_claims(learning, Delays(stored))
    assert [claim.verdict for claim in found[:6]] == ["holds"] * 6
    assert [claim.value for claim in found[:4]] == pytest.approx([0.2, 0.38, 27.6, 0.03])
    gains = claims.accuracy_claims(learning)[2:]
    assert [claim.verdict for claim in gains] == ["direction only", "holds", "holds"]


def test_an_unknown_scale_is_refused():
    with pytest.raises(ValueError, match="scale: must be quick or full"):
        api.reproduce(scale="huge")
