"""A data set is a function from `data.path` to a `flstra.Dataset`. It runs on the driver only."""

from pathlib import Path

import numpy as np

import flstra


def blobs(path: Path | None) -> flstra.Dataset:
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=2500)
    points = rng.normal(size=(4, 12))[labels] + rng.normal(size=(2500, 12))
    return flstra.Dataset.from_arrays(points[:2000], labels[:2000], points[2000:], labels[2000:])
