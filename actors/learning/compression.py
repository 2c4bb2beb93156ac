"""Uplink codecs. Each makes real bytes, and their number sets the link time."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from actors.messages import Vector

BUCKET_VALUES = 256


class Compressor(Protocol):
    def encode(self, vector: Vector, rng: np.random.Generator) -> bytes: ...

    def decode(self, payload: bytes, length: int) -> Vector: ...


def encoded_bits(compressor: Compressor | None, length: int) -> int:
    """Bits that a vector of this length takes on the air. It does not depend on the values."""
    if compressor is None:
        return 32 * length
    return 8 * len(compressor.encode(np.zeros(length, np.float32), np.random.default_rng(0)))


@dataclass(frozen=True)
class Quantizer:
    """Uniform levels between each bucket's least and greatest value, which travel as float32.

    Stochastic rounding is unbiased. Error feedback needs the smaller error of nearest rounding.
    """

    bits: int
    stochastic: bool

    def encode(self, vector: Vector, rng: np.random.Generator) -> bytes:
        buckets = np.pad(vector, (0, -len(vector) % BUCKET_VALUES), "edge").reshape(
            -1, BUCKET_VALUES
        )
        top = 2**self.bits - 1
        low = buckets.min(axis=1, keepdims=True)
        step = (buckets.max(axis=1, keepdims=True) - low) / np.float32(top)
        offset = rng.random(buckets.shape, np.float32) if self.stochastic else 0.5
        levels = np.floor((buckets - low) / np.where(step > 0, step, 1) + offset).clip(0, top)
        return np.hstack([low, step]).tobytes() + _pack(levels.ravel()[: len(vector)], self.bits)

    def decode(self, payload: bytes, length: int) -> Vector:
        buckets = -(-length // BUCKET_VALUES)
        ranges = np.frombuffer(payload, np.float32, 2 * buckets).reshape(buckets, 2)
        low, step = np.repeat(ranges, BUCKET_VALUES, axis=0)[:length].T
        levels = _unpack(payload[ranges.nbytes :], self.bits, length).astype(np.float32)
        return np.asarray(low + step * levels, np.float32)


@dataclass(frozen=True)
class TopK:
    """The largest `fraction` of the entries: their positions, then their quantised values."""

    fraction: float
    values: Quantizer

    def encode(self, vector: Vector, rng: np.random.Generator) -> bytes:
        kept = self._kept(len(vector))
        positions = np.sort(np.argpartition(np.abs(vector), -kept)[-kept:])
        packed = _pack(positions, len(vector).bit_length())
        return packed + self.values.encode(vector[positions], rng)

    def decode(self, payload: bytes, length: int) -> Vector:
        kept, width = self._kept(length), length.bit_length()
        values = self.values.decode(payload[-(-kept * width // 8) :], kept)
        vector = np.zeros(length, np.float32)
        vector[_unpack(payload, width, kept)] = values
        return vector

    def _kept(self, length: int) -> int:
        return max(1, round(self.fraction * length))


def _pack(numbers: NDArray[Any], width: int) -> bytes:
    planes = numbers.astype(np.uint32) >> np.arange(width, dtype=np.uint32)[:, None]
    return np.packbits((planes & 1).astype(np.uint8)).tobytes()


def _unpack(payload: bytes, width: int, count: int) -> NDArray[np.uint32]:
    planes = np.unpackbits(np.frombuffer(payload, np.uint8), count=width * count)
    shifted = planes.reshape(width, count) << np.arange(width, dtype=np.uint32)[:, None]
    return np.asarray(shifted.sum(axis=0, dtype=np.uint32))
