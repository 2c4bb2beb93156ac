"""What the peer scripts share: the model, local SGD, the command line and the result line."""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

BATCH_SIZE = 10
STEP_SIZE = 0.03


@dataclass(frozen=True)
class Workload:
    path: Path
    clients: int
    selected: int
    steps: int
    rounds: int
    model: str


def parse_workload(description: str | None) -> Workload:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("path", type=Path, help="npz of `inputs` and `targets`, a row a client")
    parser.add_argument("--selected", type=int, required=True, help="clients a round")
    parser.add_argument("--steps", type=int, required=True, help="SGD steps a client")
    parser.add_argument("--rounds", type=int, required=True)
    parser.add_argument("--model", default="cnn", help="a name in models.py; not for Flower")
    given = parser.parse_args()
    if not given.path.is_file():
        parser.error(f"{given.path}: no such file")
    with np.load(given.path) as arrays:
        clients, samples = arrays["targets"].shape
    if not 1 <= given.selected <= clients:
        parser.error(f"--selected must be from 1 to {clients}")
    if not 1 <= given.steps <= samples // BATCH_SIZE:
        parser.error(f"--steps must be from 1 to {samples // BATCH_SIZE}, one pass over a client")
    sizes = clients, given.selected, given.steps, given.rounds
    return Workload(given.path.resolve(), *sizes, given.model)


def load_clients(path: Path) -> tuple[Tensor, Tensor]:
    with np.load(path) as arrays:
        return torch.from_numpy(arrays["inputs"]), torch.from_numpy(arrays["targets"])


def train_locally(model: nn.Module, inputs: Tensor, targets: Tensor, steps: int) -> None:
    optimizer = torch.optim.SGD(model.parameters(), lr=STEP_SIZE)
    for batch in torch.randperm(len(targets))[: steps * BATCH_SIZE].view(steps, BATCH_SIZE):
        optimizer.zero_grad()
        torch.autograd.backward(functional.cross_entropy(model(inputs[batch]), targets[batch]))
        optimizer.step()


def print_result(round_end_unix_s: list[float], version: str) -> None:
    print(json.dumps({"round_end_unix_s": round_end_unix_s, "version": version}), flush=True)
