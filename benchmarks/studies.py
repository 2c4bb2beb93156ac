"""Whole commands from launch to exit: start-up, studies beside single runs, and pacing."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.launch import FLSTRA

PASSES = 3
PAIRS = {
    "Twelve runs of 10 rounds over one of 120": (
        "sweep small rounds=10 seed=" + ",".join(map(str, range(12))),
        "run small rounds=120",
    ),
    "A comparison of 6 clients over one run": (
        "compare small rounds=2 clients.count=6 clients.selected=3",
        "run small rounds=2",
    ),
}


def elapsed_s(command: str, folder: Path) -> float:
    line, began = [*FLSTRA, *command.split(), "--out", tempfile.mkdtemp(dir=folder)], time.time()
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.time() - began


def show(what: str, values: list[float]) -> None:
    passes = " ".join(f"{value:.3g}" for value in values)
    print(f"{what}: {statistics.median(values):.3g} ({passes})", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        show(
            "Seconds for one round",
            [elapsed_s("run small rounds=1", folder) for _ in range(PASSES)],
        )
        for what, (study, run) in PAIRS.items():
            show(what, [elapsed_s(study, folder) / elapsed_s(run, folder) for _ in range(PASSES)])
        (folder / "paced").mkdir()
        elapsed_s("run small runtime.time_scale=1", folder / "paced")
        summary = json.loads(next(folder.glob("paced/*/summary.json")).read_text())
        print(f"Behind the emulated clock: {summary['lag_s'] / summary['emulated_time_s']:.1%}")


if __name__ == "__main__":
    main()
