"""The paper's CNN with a hand-written backward pass, tuned for one CPU thread.

The first convolution is a matrix product over image patches. Pooling leaves one nonzero gradient
in four, so its weight gradient is a weighted sum of the winning patches (`embedding_bag`).
The second, which holds most of the arithmetic, is Winograd's F(4×4, 5×5): 64 multiplications for
a 4×4 tile of outputs in place of 400. Axes are ordered so that no step needs a transposing copy.

In shapes, n is the sample, c the channel, y and x a position, `corner` a place in a 2×2 pooling
window, and `point` one of the 8×8 products of a tile.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor
from torch.nn import functional

# Large enough for efficient matrix products, small enough to stay in cache.
_CHUNK_SAMPLES = 25
_relu_backward = torch.ops.aten.threshold_backward.grad_input
_pool_backward = torch.ops.aten.max_pool2d_with_indices_backward.grad_input


def _evaluation(terms: int) -> Tensor:
    """The matrix E(terms) that evaluates a polynomial at Winograd's eight points.

    Correlating 8 values d with 5 taps g gives E(4)ᵀ (E(5) g ⊙ E(8)⁻ᵀ d).
    """
    finite = torch.tensor([0, 1, -1, 2, -2, 0.5, -0.5], dtype=torch.float64)
    at_infinity = torch.eye(terms, dtype=torch.float64)[-1:]
    return torch.cat([torch.vander(finite, terms, increasing=True), at_infinity])


class _Layers:
    """One flat vector, weights or their gradient, seen layer by layer."""

    def __init__(self, input_shape: tuple[int, ...], classes: int) -> None:
        channels, side = input_shape[0], (input_shape[1] - 12) // 4
        sizes = [32 * (25 * channels + 1), 25 * 32 * 64, 64, classes * side * side * 64, classes]
        self.flat = torch.zeros(sum(sizes))
        conv1, conv2, self.bias2, head, self.head_bias = torch.split(self.flat, sizes)
        self.conv1 = conv1.view(32, -1)  # the last column is the bias
        self.conv2 = conv2.view(25, -1)
        self.head = head.view(classes, -1)
        self.conv2_points = torch.zeros(64, 32, 64)
        self.by_name = {
            "conv1.weight": self.conv1[:, :-1].view(32, channels, 5, 5),
            "conv1.bias": self.conv1[:, -1],
            "conv2.weight": conv2.view(5, 5, 32, 64).permute(3, 2, 1, 0),
            "conv2.bias": self.bias2,
            "head.weight": head.view(classes, -1, 64).mT,
            "head.bias": self.head_bias,
        }


class _FirstBlock:
    """Convolution, pooling and ReLU for exactly n images."""

    def __init__(self, n: int, channels: int, size: int) -> None:
        side, taps = (size - 4) // 2, 25 * channels
        area = side * side
        self._images = torch.zeros(n, channels, size, size)
        strips = np.zeros((n, channels, size - 4, size * 5), np.float32)  # n, c, x, (y, 5 pixels)
        # A patch ends in a 1 that carries the bias, then is padded to whole vector registers.
        patches = torch.zeros(2, 2, n, side, side, 8 * (taps // 8 + 1))
        patches[..., taps] = 1
        # NumPy copies a short run fastest as one opaque item: 5 pixels are "V20", 25 are "V100".
        runs = sliding_window_view(self._images.numpy(), 5, 3).view("V20")[..., 0].swapaxes(2, 3)
        windows = sliding_window_view(strips, 25, 3)[..., ::5, :].view("V100")
        by_corner = windows.reshape(n, channels, side, 2, side, 2).transpose(3, 5, 0, 4, 2, 1)
        self._copies = (
            (strips.view("V20"), runs),
            (patches.numpy()[..., :taps].view("V100"), by_corner),
        )
        self._patch_rows = patches.flatten(0, 4)
        self._patch_columns = patches.view(4 * n, area, -1)[..., : taps + 1].mT
        self._convolved = torch.zeros(4 * n, 32, area)  # (corner, n), c, (y, x)
        self._left, self._right = self._convolved.numpy().reshape(2, 2, -1)
        self._pooled = torch.zeros(n * 32 * side, side)  # (n, c, y), x
        self._corner = torch.zeros(n * 32 * area, dtype=torch.uint8)
        self._first_rows = torch.arange(n * area).int().view(n, 1, area).repeat(1, 32, 1).view(-1)
        self._winning_rows = torch.zeros_like(self._first_rows)
        self._bags = torch.arange(n * 32).int() * area

    def forward(self, weights: _Layers, images: Tensor) -> Tensor:
        self._images.copy_(images)
        for target, source in self._copies:
            np.copyto(target, source)
        kernels = weights.conv1.expand(len(self._convolved), -1, -1)
        torch.bmm(kernels, self._patch_columns, out=self._convolved)
        # Strict comparisons give a tie to the first in reading order, as `max_pool2d` does.
        right_wins = self._right > self._left
        top, bottom = np.maximum(self._left, self._right, out=self._left)
        is_bottom = bottom > top
        np.maximum(top, bottom, out=self._pooled.numpy().reshape(-1))
        is_right = ((right_wins[1] & is_bottom) | (right_wins[0] & ~is_bottom)).view(np.uint8)
        np.add(is_right + is_right, is_bottom.view(np.uint8), out=self._corner.numpy())
        return self._pooled.relu_()

    def backward(self, upstream: Tensor, gradient: _Layers) -> None:
        _relu_backward(upstream, self._pooled, 0, grad_input=upstream)
        rows = self._winning_rows.copy_(self._corner)
        torch.add(self._first_rows, rows, alpha=len(self._patch_rows) // 4, out=rows)
        sums = torch.embedding_bag(
            self._patch_rows, rows, self._bags, per_sample_weights=upstream.view(-1)
        )[0]
        gradient.conv1.add_(sums.view(-1, 32, sums.shape[1]).sum(0)[:, : gradient.conv1.shape[1]])


class _SecondBlock:
    """Winograd convolution, pooling and ReLU for exactly n maps of side × side."""

    def __init__(self, n: int, side: int) -> None:
        pooled = (side - 4) // 2
        tiles = math.ceil(pooled / 2)  # along one axis; the last may overhang
        to_points = torch.zeros(8, tiles, 4 * tiles + 4)
        for tile in range(tiles):
            to_points[:, tile, 4 * tile : 4 * tile + 8] = _evaluation(8).inverse().T
        self._spread_x = to_points[..., :side].reshape(-1, side).contiguous()
        self._spread_y = self._spread_x.expand(8, -1, -1)
        self._gather_x = _evaluation(4).float().T.contiguous()
        self._gather_y = self._gather_x.expand(4, -1, -1)
        count = tiles * tiles * n
        # Each buffer is written in one shape and read, by the next product, in another.
        self._after_x = torch.zeros(8 * tiles, n * 32 * side)
        self._before_y = self._after_x.view(8, -1, side)  # x point, (x tile, n, c), y
        self._after_y = torch.zeros(8, 8 * tiles, tiles * n * 32)
        self._points = self._after_y.view(64, count, 32)  # point, (tile, n), c
        self._products = torch.zeros(64, count, 64)
        self._halfway = torch.zeros(4, 8, count * 64)  # x, y point, (tile, n, c)
        self._convolved = torch.zeros(4, 4, count * 64)  # x, y, (tile, n, c)
        # Seen as one channels-last 4×4 image, all tiles pool in a single vectorised pass.
        self._image = self._convolved[None].permute(0, 3, 1, 2)
        rows = torch.arange(4 * count).view(2, 2, tiles, tiles, n)
        grid = rows.permute(4, 2, 1, 3, 0).reshape(n, 2 * tiles, 2 * tiles)
        self._feature_rows = grid[:, :pooled, :pooled].flatten()
        self._downstream = torch.zeros(n * 32 * side, side)
        self._n = n

    def forward(self, weights: _Layers, maps: Tensor) -> Tensor:
        torch.mm(self._spread_x, maps.T, out=self._after_x)
        torch.bmm(self._spread_y, self._before_y.mT, out=self._after_y)
        torch.bmm(self._points, weights.conv2_points, out=self._products)
        torch.mm(self._gather_x, self._products.view(8, -1), out=self._halfway.view(4, -1))
        torch.bmm(self._gather_y, self._halfway, out=self._convolved)
        self._pooled, self._winners = functional.max_pool2d_with_indices(self._image, (2, 2))
        self._pooled_rows = self._pooled.permute(0, 2, 3, 1).view(-1, 64)
        features = self._pooled_rows.index_select(0, self._feature_rows)
        self.features = features.add_(weights.bias2).relu_().view(self._n, -1)  # n, (y, x, c)
        return self.features

    def backward(self, weights: _Layers, upstream: Tensor, gradient: _Layers) -> Tensor:
        """Walk back through `forward`; each buffer is overwritten with its own gradient."""
        upstream = _relu_backward(upstream, self.features, 0, grad_input=upstream).view(-1, 64)
        gradient.bias2.add_(upstream.sum(0))
        self._pooled_rows.zero_().index_copy_(0, self._feature_rows, upstream)
        image = self._image
        _pool_backward(self._pooled, image, 2, 2, 0, 1, False, self._winners, grad_input=image)
        torch.bmm(self._gather_y.mT, self._convolved, out=self._halfway)
        torch.mm(self._gather_x.T, self._halfway.view(4, -1), out=self._products.view(8, -1))
        gradient.conv2_points.baddbmm_(self._points.mT, self._products)
        torch.bmm(self._products, weights.conv2_points.mT, out=self._points)
        torch.bmm(self._after_y.mT, self._spread_y, out=self._before_y)
        return torch.mm(self._after_x.T, self._spread_x, out=self._downstream)


def _blocks(input_shape: tuple[int, ...], n: int) -> tuple[_FirstBlock, _SecondBlock]:
    channels, size, _ = input_shape
    return _FirstBlock(n, channels, size), _SecondBlock(n, (size - 4) // 2)


class FusedCnn:
    """Two 5×5 convolutions (32 and 64 channels), each with ReLU and 2×2 pooling, and a linear head.

    Float32 on the CPU. An instance owns scratch buffers, so it serves one thread at a time.
    """

    @staticmethod
    def supports(input_shape: tuple[int, ...]) -> bool:
        """Whether images of this (channels, height, width) are square and pool with no rest."""
        if len(input_shape) != 3:
            return False
        _, height, width = input_shape
        return height == width and height >= 16 and height % 4 == 0

    def __init__(self, input_shape: tuple[int, ...], classes: int) -> None:
        if not self.supports(input_shape):
            raise ValueError(f"the fused CNN cannot take inputs of shape {input_shape}")
        self._new_layers = functools.partial(_Layers, input_shape, classes)
        # Private copies: BLAS rounds differently when the caller's memory is aligned differently.
        self._weights, self._gradient = self._new_layers(), self._new_layers()
        self._blocks = functools.lru_cache(maxsize=8)(functools.partial(_blocks, input_shape))
        self._taps_to_points = torch.kron(_evaluation(5), _evaluation(5)).float()

    def flatten(self, state: Mapping[str, Tensor]) -> Tensor:
        """Pack a `state_dict` into the flat vector that the other methods take."""
        layers = self._new_layers()
        for name, view in layers.by_name.items():
            view.copy_(state[name].detach().reshape(view.shape))
        return layers.flat

    def unflatten(self, weights: Tensor) -> dict[str, Tensor]:
        """Unpack a flat vector into a contiguous `state_dict` that shares no memory with it."""
        layers = self._new_layers()
        layers.flat.copy_(weights)
        plain = torch.contiguous_format
        state = {name: view.clone(memory_format=plain) for name, view in layers.by_name.items()}
        return state | {"head.weight": state["head.weight"].flatten(1)}

    @torch.inference_mode()
    def backward(self, weights: Tensor, inputs: Tensor, targets: Tensor, gradient: Tensor) -> float:
        """Overwrite `gradient` with that of the mean cross-entropy, and return that loss."""
        layers, sums, loss = self._load(weights), self._gradient, 0.0
        sums.flat.zero_()
        sums.conv2_points.zero_()
        for start in range(0, len(inputs), _CHUNK_SAMPLES):
            chunk = slice(start, start + _CHUNK_SAMPLES)
            images, labels = inputs[chunk], targets[chunk]
            first, second = self._blocks(len(images))
            log_softmax = self._logits(images).log_softmax(1)
            loss += functional.nll_loss(log_softmax, labels, reduction="sum").item()
            errors = log_softmax.exp_().scatter_(1, labels[:, None], -1.0, reduce="add")
            sums.head_bias.add_(errors.sum(0))
            sums.head.addmm_(errors.T, second.features)
            first.backward(second.backward(layers, errors @ layers.head, sums), sums)
        torch.mm(self._taps_to_points.T, sums.conv2_points.view(64, -1), out=sums.conv2)
        torch.div(sums.flat, len(inputs), out=gradient)
        return loss / len(inputs)

    def predict(self, weights: Tensor, inputs: Tensor) -> Tensor:
        """Return the logits, a row a sample."""
        with torch.inference_mode():
            self._load(weights)
            chunks = [self._logits(images) for images in torch.split(inputs, _CHUNK_SAMPLES)]
        return torch.cat(chunks)

    def _load(self, weights: Tensor) -> _Layers:
        layers = self._weights
        layers.flat.copy_(weights)
        torch.mm(self._taps_to_points, layers.conv2, out=layers.conv2_points.view(64, -1))
        return layers

    def _logits(self, images: Tensor) -> Tensor:
        first, second = self._blocks(len(images))
        features = second.forward(self._weights, first.forward(self._weights, images))
        return torch.addmm(self._weights.head_bias, features, self._weights.head.T)
