import torch
from torch import nn


def awkward(shape, outputs):
    """A frozen layer, BatchNorm that counts its batches, and dropout."""
    frozen = nn.Linear(784, 16).requires_grad_(False)
    norm = nn.BatchNorm1d(16, momentum=None)
    return nn.Sequential(nn.Flatten(), frozen, norm, nn.Dropout(0.5), nn.Linear(16, outputs))


def normed(shape, outputs):
    return nn.Sequential(nn.Flatten(), nn.Linear(784, outputs), nn.BatchNorm1d(outputs))


def with_dropout(shape, outputs):
    return nn.Sequential(nn.Flatten(), nn.Dropout(0.5), nn.Linear(784, outputs))


def wrong_shape(shape, outputs):
    return nn.Sequential(nn.Flatten(), nn.Linear(784, outputs + 1))


class Faulty(nn.Linear):
    def __init__(self, shape, outputs):
        super().__init__(784, outputs)

    def forward(self, inputs):
        if torch.is_grad_enabled():
            raise KeyError("no such thing")
        return super().forward(inputs.flatten(1))
