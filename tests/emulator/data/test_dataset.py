from dataclasses import replace

import numpy as np
import pytest

from emulator.data.dataset import Dataset
from emulator.errors import InputError

IMAGES = np.random.default_rng(0).integers(0, 256, (6, 3, 5, 7), dtype=np.uint8)
LABELS = np.array([0, 1, 2, 0, 1, 2])
ROWS = np.arange(12.0).reshape(6, 2)


def build(x, y):
    return Dataset.from_arrays(x, y, x[:2], y[:2])


@pytest.mark.parametrize("images", [IMAGES, IMAGES.transpose(0, 2, 3, 1)], ids=["chw", "hwc"])
def test_images_get_their_channel_moments(images):
    dataset = build(images, LABELS[:, None].astype(np.uint8))
    np.testing.assert_array_equal(dataset.train_inputs, IMAGES)
    assert (dataset.input_shape, dataset.classes) == ((3, 5, 7), 3)
    assert dataset.mean == pytest.approx(IMAGES.mean(axis=(0, 2, 3)))
    assert dataset.std == pytest.approx(IMAGES.std(axis=(0, 2, 3)))


def test_blank_grey_images_get_a_channel_and_no_zero_deviation():
    dataset = build(np.full((6, 4, 4), 9, dtype=np.uint8), LABELS)
    assert (dataset.input_shape, dataset.mean, dataset.std) == ((1, 4, 4), (9.0,), (1.0,))


def test_real_targets_make_a_regression():
    dataset = build(ROWS.tolist(), [0.5] * 6)
    assert (dataset.classes, dataset.mean, dataset.std) == (0, (0.0,), (1.0,))
    assert dataset.train_inputs.dtype == dataset.train_targets.dtype == np.float32


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (ROWS, LABELS[:5], "one target each"),
        (ROWS, np.eye(6, dtype=int), "one target each"),
        (ROWS, LABELS - 1, "labels must be 0 to 1, not -1 to 1"),
        (ROWS, LABELS * 10**9, "100,000 classes"),
        (ROWS, list("abcabc"), "must hold numbers"),
        (ROWS * 1e300, LABELS, "inputs hold NaN or infinity"),
        (ROWS, LABELS * np.nan, "targets hold NaN"),
        (ROWS[:0], LABELS[:0], "no samples"),
        ([[1], [1, 2]], [0, 1], "differ in shape"),
    ],
)
def test_bad_arrays_are_named(x, y, message):
    with pytest.raises(InputError, match=message):
        build(x, y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"classes": 2}, "labels must be 0 to 1"),
        ({"classes": 0}, "must be float32"),
        ({"mean": (0.0,)}, "each of 3 channels"),
        ({"std": (1.0, 0.0, 1.0)}, "std above 0"),
        ({"test_inputs": IMAGES[:2, :, :4]}, "but test inputs are"),
        ({"train_inputs": IMAGES.astype(float)}, "not float64"),
        ({"train_targets": [0] * 6}, "NumPy arrays"),
    ],
)
def test_construction_is_checked(change, message):
    with pytest.raises(InputError, match=message):
        replace(build(IMAGES, LABELS), **change)


def test_the_fingerprint_follows_the_content_alone():
    dataset = build(IMAGES, LABELS)
    assert replace(dataset, train_inputs=np.asfortranarray(IMAGES)).fingerprint() == (
        dataset.fingerprint()
    )
    changes = [
        {},
        {"train_inputs": IMAGES[::-1]},
        {"test_targets": LABELS[1:3]},
        {"classes": 4},
        {"std": (1.0, 1.0, 1.0)},
    ]
    assert len({replace(dataset, **change).fingerprint() for change in changes}) == len(changes)
