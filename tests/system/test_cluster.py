import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT, TINY, make_scenario, outcome, own_namespaces
from tests.system.saboteur import events

pytestmark = pytest.mark.xdist_group("deadlines")


def offline(line, off_loopback):
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        (Path(scratch) / "ray_bootstrap_config.yaml").write_text("{}")
        environment = os.environ | {
            "HOME": scratch,
            "RAY_TMPDIR": scratch,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": str(off_loopback),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": os.urandom(16).hex(),
        }
        done = subprocess.run(
            line, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=600
        )
    assert done.returncode == 0, done.stderr
    return done


def test_three_nodes_give_one_machines_bits_even_when_a_node_dies(run, tmp_path):
    prefix, private = own_namespaces(), tmp_path / "private"
    for name in ("private", "calm", "storm", "alone"):
        (tmp_path / name).mkdir()
    digits = make_scenario().task.dataset
    parts = digits.train_inputs, digits.train_targets, digits.test_inputs, digits.test_targets
    np.savez(
        private / "digits.npz",
        **dict(zip(("x_train", "y_train", "x_test", "y_test"), parts, strict=True)),
    )
    # The user's algorithm needs two more files of theirs, one named like a package of ours.
    shutil.copy(Path(__file__).with_name("saboteur.py"), private / "my_base.py")
    (private / "optimizer.py").write_text("def through(uploads): return uploads\n")
    (private / "mine.py").write_text(
        "import my_base, optimizer\n"
        "class Mine(my_base.Saboteur):\n"
        "    def work(self, *given): return optimizer.through(super().work(*given))\n"
    )
    settings = TINY | {
        "data.name": "npz",
        "data.path": str(private / "digits.npz"),
        "training.algorithm": f"{private}/mine.py:Mine",
        "runtime.device": "cpu",
        "runtime.workers": 2,
    }
    (tmp_path / "settings.json").write_text(json.dumps(settings | {"runtime.backend": "ray"}))

    done = offline([*prefix, sys.executable, "-m", "tests.system.three_nodes", tmp_path], 1)

    alone = {"custom.folder": str(tmp_path / "alone")}
    alone["training.algorithm"] = f"{Path(__file__).with_name('saboteur.py')}:Saboteur"
    expected = outcome(run(settings | alone).folder)
    assert outcome(tmp_path / "spread") == expected
    assert len({namespace for _, _, namespace, _ in events(tmp_path / "calm", "work")}) == 2
    assert "starting the actors again" in done.stderr
    assert outcome(tmp_path / "survived") == expected
    seen = json.loads(done.stdout.splitlines()[-1])
    assert seen["alive"] == 3
    assert (
        seen["placement"] | {"workers": 2, "device": "cuda", "gpus_each": 0.5} == seen["placement"]
    )


def test_a_submitted_job_makes_the_autoscaler_add_its_workers(run, tmp_path):
    python, project = ROOT / ".venv-jobs/bin/python", tmp_path / "project"
    if not python.exists():
        pytest.skip("needs the job server, which `make test` installs")
    project.mkdir()
    shutil.copy(Path(__file__).with_name("saboteur.py"), project)
    settings = TINY | {"custom.folder": str(tmp_path / "events"), "runtime.workers": 2}
    (tmp_path / "events").mkdir()
    in_job = {"runtime.backend": "ray", "training.algorithm": f"{project}/saboteur.py:Saboteur"}
    (tmp_path / "settings.json").write_text(json.dumps(settings | in_job))
    done = offline([*own_namespaces(), python, "-m", "tests.system.growing_cluster", tmp_path], 0)

    seen = json.loads(done.stdout.splitlines()[-1])
    code, said, _ = seen["job"]
    assert code == 0 and "no free CPU; asking for more, for up to 600 s" in said, said
    assert len({process for _, process, *_ in events(tmp_path / "events", "work")}) == 2
    assert outcome(tmp_path / "job") == outcome(
        run(settings | in_job | {"runtime.backend": "inline"}).folder
    )
    code, said, took_s = seen["in vain"]
    assert code == 2 and "no more came in 3 s (runtime.wait_s)" in said and took_s > 3, said
