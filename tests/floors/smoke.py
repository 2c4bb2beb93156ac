"""One use of each dependency, for `make floors` to run on the oldest releases that we allow."""

import json
from importlib.metadata import version

import pytest
import torch
from packaging.version import Version
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import flstra
from tests.floors.pins import floors
from tests.support import ROOT, TINY, command, outcome, words


def cli(*arguments):
    done = command(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_floors_are_what_is_installed():
    installed = {name: Version(Version(version(name)).public) for name in floors()}
    assert installed == {name: Version(release) for name, release in floors().items()}


def test_the_command_helps_and_refuses():
    assert "sweep" in cli("--help") and "--out" in cli("run", "--help")
    assert "quickstart" in cli("presets")
    for line in (("run", "small", "rounds=many"), ("run", "small", "--seed", "1"), ("run",)):
        done = command(*line)
        assert done.returncode == 2 and "Traceback" not in done.stderr


@pytest.mark.parametrize("solver", ["exact", "iterative"])
def test_the_solvers_reach_the_optimum(solver):
    problem = ROOT / "tests/optimizer/problems/all-of-10.json"
    best_s = json.loads(problem.with_name("optima.json").read_text())["all-of-10"]
    found = json.loads(cli("solve", problem, "--solver", solver))
    assert found["delay_s"] == pytest.approx(best_s, rel=0.01)


def test_the_cnn_on_ray_gives_the_inline_bits_a_board_and_a_report(run, tmp_path):
    changes, out = {"model.name": "cnn", "optimizer.solver": "iterative"}, tmp_path / "ray"
    on_ray = TINY | changes | {"runtime.backend": "ray", "runtime.actors": "packed"}
    assert "Test accuracy" in cli("run", "flstra", *words(on_ray), "--out", out)
    assert outcome(out) == outcome(run(changes | {"name": "flstra"}).folder)
    board = EventAccumulator(str(out / "tensorboard")).Reload()
    assert len(board.Scalars("3_delay/delay_s")) == TINY["rounds"]
    assert board.Tags()["histograms"] and board.Tags()["images"]
    assert "data:image" in (out / "report.html").read_text()
    cli("resume", out, "rounds=4", "runtime.backend=inline")
    assert outcome(out)[0] == outcome(run(changes | {"rounds": 4}).folder)[0]


@pytest.mark.parametrize("model", ["cnn", "resnet"])
def test_a_cohort_learns_what_its_clients_learn_one_by_one(run, model):
    changes = {"model.name": model, "rounds": 1, "training.algorithm": "fedavg"}
    alone, together = (
        torch.load(run(changes | {"runtime.cohort_size": n}).folder / "model.pt", weights_only=True)
        for n in (1, 3)
    )
    torch.testing.assert_close(together, alone, atol=1e-4, rtol=1e-3)


def test_a_study_draws_its_figures(tmp_path):
    study = flstra.compare(
        TINY, {"seed": [0, 1]}, variants=["flstra", "terr-ran-sel"], out=tmp_path / "study"
    )
    assert len(study.runs) == 4 and not study.failed
    assert list((study.folder / "figures").iterdir()) and (study.folder / "report.html").exists()


def test_a_folder_of_images_is_read(run, tmp_path):
    for number in range(200):
        folder = tmp_path / "images" / ("train" if number < 160 else "test") / str(number % 2)
        folder.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (8, 8), (255 * (number % 2), number, 0)).save(folder / f"{number}.png")
    data = {
        "data.name": "image-folder",
        "data.path": str(tmp_path / "images"),
        "data.partition": "iid",
    }
    result = run(data | {"model.name": "logistic", "training.algorithm": "fedavg", "rounds": 10})
    assert result.summary["test_accuracy"] > 0.9


def test_a_search_over_a_range_gives_a_frame(tmp_path):
    axes = {"model.name": "logistic", "target.accuracy": 0.15, "training.step_size": "0.01..0.3"}
    found = flstra.tune(TINY, axes, trials=12, fresh_seeds=0, out=tmp_path / "search")
    assert found.to_frame()["cost"].min() == found.cost


def test_a_polar_satellite_passes_the_pole_once_an_orbit():
    sky = {"orbits.walker": "90:1/1/0", "orbits.altitude_km": 600, "clients.selected": 1}
    first, second, *_ = flstra.contacts(
        sky | {"network.latitude_deg": 90, "network.longitude_deg": 0}
    )
    assert second["start_s"] - first["start_s"] == pytest.approx(5792.3, rel=0.002)
