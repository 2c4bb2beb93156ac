"""Layers with a written backward pass. Images are [n, c, y, x], in any memory order."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

aten = torch.ops.aten
CHANNELS_FIRST, CHANNELS_LAST = torch.contiguous_format, torch.channels_last


class Weights(NamedTuple):
    """A layer's part of one flat vector."""

    matrix: Tensor
    bias: Tensor | None


class Layer(ABC):
    reads: torch.memory_format | None = CHANNELS_FIRST  # fastest; None if it does not care
    writes = CHANNELS_FIRST  # what a later layer reads, for a layer that has the choice

    @abstractmethod
    def forward(self, inputs: Tensor) -> Tensor: ...

    @abstractmethod
    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        """Add `scale` times the weights' gradient to `into`, and give the inputs' gradient.

        `into` may be the weights themselves, so that a step stores no gradient. `upstream` may be
        overwritten. The first layer's answer is never used.
        """


@functools.lru_cache(maxsize=64)
def _ones(count: int) -> Tensor:
    return torch.ones(count)


class Dense(Layer):
    def __init__(self, weights: Weights, is_first: bool) -> None:
        self._matrix, self._bias, self._is_first = weights.matrix, weights.bias, is_first
        self._transposed = weights.matrix.T

    def forward(self, inputs: Tensor) -> Tensor:
        self._inputs = inputs
        if self._bias is None:
            return inputs @ self._transposed
        return torch.addmm(self._bias, inputs, self._transposed)

    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        downstream = upstream if self._is_first else upstream.mm(self._matrix)
        by_output = upstream.t()
        into.matrix.addmm_(by_output, self._inputs, alpha=scale)
        if into.bias is not None:
            into.bias.addmv_(by_output, _ones(upstream.shape[0]), alpha=scale)
        return downstream


class Convolution(Layer):
    """Any, by torch's own kernels, which are quickest with the channels last."""

    reads = CHANNELS_LAST

    def __init__(
        self,
        weights: Weights,
        is_first: bool,
        stride: list[int],
        padding: list[int],
        dilation: list[int],
        groups: int,
    ) -> None:
        self._weights, self._shape = weights, (stride, padding, dilation, False, [0, 0], groups)
        self._wanted = [not is_first, True, weights.bias is not None]

    def forward(self, inputs: Tensor) -> Tensor:
        self._inputs, self._kernels = (
            t.to(memory_format=CHANNELS_LAST) for t in (inputs, self._weights.matrix)
        )
        return torch.convolution(self._inputs, self._kernels, self._weights.bias, *self._shape)

    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        given = upstream, self._inputs, self._kernels, [len(self._kernels)]
        downstream, matrix, bias = aten.convolution_backward(*given, *self._shape, self._wanted)
        into.matrix.add_(matrix, alpha=scale)
        if into.bias is not None:
            into.bias.add_(bias, alpha=scale)
        return upstream if downstream is None else downstream


_threshold_backward = aten.threshold_backward.default
# Each rises, so it commutes with taking a maximum, and its slope follows from its value.
ACTIVATIONS: dict[str, tuple[Callable[[Tensor], Tensor], Callable[[Tensor, Tensor], Tensor]]] = {
    "relu": (torch.relu, lambda upstream, value: _threshold_backward(upstream, value, 0)),
    "tanh": (torch.tanh, aten.tanh_backward.default),
    "sigmoid": (torch.sigmoid, aten.sigmoid_backward.default),
}


class Activation(Layer):
    reads = None

    def __init__(self, name: str) -> None:
        self._function, self._slope = ACTIVATIONS[name]

    def forward(self, inputs: Tensor) -> Tensor:
        # Its slope is vectorised only if its value and its gradient lie in the same order.
        self._value = self._function(inputs.contiguous(memory_format=self.writes))
        return self._value

    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        return self._slope(upstream, self._value)


class Pooling(Layer):
    reads = CHANNELS_LAST

    def __init__(
        self, maximum: bool, size: list[int], stride: list[int], padding: list[int]
    ) -> None:
        self._maximum, self._shape = maximum, (size, stride, padding)

    def forward(self, inputs: Tensor) -> Tensor:
        self._inputs = inputs.contiguous(memory_format=CHANNELS_LAST)
        if not self._maximum:
            means: Tensor = aten.avg_pool2d(self._inputs, *self._shape)
            return means
        found: tuple[Tensor, Tensor] = aten.max_pool2d_with_indices(self._inputs, *self._shape)
        maxima, self._winners = found
        return maxima

    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        given = upstream, self._inputs, *self._shape
        downstream: Tensor = (
            aten.max_pool2d_with_indices_backward(*given, [1, 1], False, self._winners)
            if self._maximum
            else aten.avg_pool2d_backward(*given, False, True, None)
        )
        return downstream


class Reshape(Layer):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = -1, *shape

    def forward(self, inputs: Tensor) -> Tensor:
        self._before = inputs.shape
        return inputs.reshape(self._shape)

    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        return upstream.reshape(self._before)


class Dropout(Layer):
    """Its mask is the one that the module would draw."""

    reads = None

    def __init__(self, function: Callable[..., Tensor], share: float) -> None:
        self._function, self._share = function, share

    def forward(self, inputs: Tensor) -> Tensor:
        self._mask: Tensor = self._function(torch.ones(inputs.shape), self._share)
        return inputs * self._mask

    def backward(self, upstream: Tensor, into: Weights, scale: float) -> Tensor:
        return upstream * self._mask
