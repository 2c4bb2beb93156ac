"""The paper's CNN with a hand-written backward pass over one flat weight vector."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional


class FusedCnn:
    """Two 5×5 convolutions, each with ReLU and 2×2 max-pooling, and a linear head."""

    @staticmethod
    def supports(input_shape: tuple[int, ...]) -> bool:
        return len(input_shape) == 3 and input_shape[1:] in ((28, 28), (32, 32))

    def __init__(self, input_shape: tuple[int, ...], classes: int) -> None:
        side = (input_shape[1] - 12) // 4
        self._shapes = {
            "conv1.weight": (32, input_shape[0], 5, 5),
            "conv1.bias": (32,),
            "conv2.weight": (64, 32, 5, 5),
            "conv2.bias": (64,),
            "head.weight": (classes, 64 * side * side),
            "head.bias": (classes,),
        }

    def flatten(self, state: Mapping[str, Tensor]) -> Tensor:
        return torch.cat([state[name].detach().flatten() for name in self._shapes])

    def unflatten(self, weights: Tensor) -> dict[str, Tensor]:
        parts = weights.split([math.prod(shape) for shape in self._shapes.values()])
        pairs = zip(self._shapes.items(), parts, strict=True)
        return {name: part.view(shape).clone() for (name, shape), part in pairs}

    def backward(self, weights: Tensor, inputs: Tensor, targets: Tensor, gradient: Tensor) -> float:
        leaf = weights.detach().requires_grad_()
        with torch.enable_grad():
            loss = functional.cross_entropy(self.predict(leaf, inputs), targets)
        gradient.copy_(torch.autograd.grad(loss, leaf)[0])
        return loss.item()

    def predict(self, weights: Tensor, inputs: Tensor) -> Tensor:
        w1, b1, w2, b2, w3, b3 = self.unflatten(weights).values()
        for kernel, bias in ((w1, b1), (w2, b2)):
            kernel = kernel.to(memory_format=torch.channels_last)
            inputs = functional.max_pool2d(functional.conv2d(inputs, kernel, bias), 2).relu()
        return functional.linear(inputs.flatten(1), w3, b3)
