"""Seconds a round for users' models beside pfl-research, in passes that alternate the two."""

import statistics
from pathlib import Path

from benchmarks.launch import mnist_from_command_line, watch
from benchmarks.peers.models import MODELS
from benchmarks.speed import ROOT, ROUNDS, clients_for_peers, time_peer

SELECTED, STEPS, PASSES = 50, 5, 3
BUILT_IN = ("resnet",)


def measure(base: dict[str, object], clients: Path, name: str) -> str:
    built_in = name in BUILT_IN
    source = name if built_in else f"{ROOT}/benchmarks/peers/models.py:{name}"
    ours = base | {"model.name": source, "rounds": ROUNDS + 1 if built_in else 2 * ROUNDS}
    passes = [
        (time_peer("pfl", clients, SELECTED, STEPS, name)[0], watch(ours).round_s)
        for _ in range(PASSES)
    ]
    pfl_s, ours_s = map(statistics.median, zip(*passes, strict=True))
    ratios = " ".join(f"{theirs / own:.2f}" for theirs, own in passes)
    return f"{name:16} pfl {pfl_s:.3f} s  flstra {ours_s:.3f} s  times pfl's speed: {ratios}"


def main() -> None:
    base = mnist_from_command_line(__doc__) | {
        "clients.count": 100,
        "clients.selected": SELECTED,
        "optimizer.solver": "exact",
        "training.algorithm": "fedavg",
        "training.local_iterations": STEPS,
    }
    with clients_for_peers(base, "pfl") as clients:
        for name in MODELS:
            print(measure(base, clients, name), flush=True)


if __name__ == "__main__":
    main()
