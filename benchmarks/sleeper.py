"""A model of the size of `cnn` that sleeps in place of training."""

import time

import torch
from torch import Tensor, nn

SLEEP_S = 0.015
WEIGHTS = 62_346


class Sleeper(nn.Module):
    def __init__(self, shape: tuple[int, ...], outputs: int) -> None:
        super().__init__()
        self.weight, self.outputs = nn.Parameter(torch.randn(WEIGHTS)), outputs

    def forward(self, inputs: Tensor) -> Tensor:
        time.sleep(SLEEP_S)
        return inputs.flatten(1)[:, : self.outputs] * self.weight[: self.outputs]
