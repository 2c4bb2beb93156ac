"""Small data sets in each format, written from the formats' descriptions."""

import gzip
import struct

import numpy as np

IDX_NAMES = [
    f"{part}-{kind}-ubyte" for part in ("train", "t10k") for kind in ("images-idx3", "labels-idx1")
]


def random_arrays(shape, train=20, test=10):
    rng = np.random.default_rng(0)
    return [
        array
        for count in (train, test)
        for array in (
            rng.integers(0, 256, (count, *shape), dtype=np.uint8),
            rng.permutation(count).astype(np.uint8) % 10,
        )
    ]


def idx_bytes(array):
    return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()


def write_idx(folder, arrays, suffix=""):
    folder.mkdir(parents=True, exist_ok=True)
    for name, array in zip(IDX_NAMES, arrays, strict=True):
        data = idx_bytes(array)
        (folder / f"{name}{suffix}").write_bytes(gzip.compress(data, mtime=0) if suffix else data)


def python2_batch(images, labels):
    """A CIFAR batch with the opcodes of Python 2's pickle, in which bytes are strings."""
    pixels = images.tobytes()
    return b"".join(
        [
            b"\x80\x02}q\x01(U\x04dataq\x02cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\n",
            b"K\x00\x85U\x01b\x87R(K\x01M" + struct.pack("<H", len(images)) + b"M\x00\x0c\x86",
            b"cnumpy\ndtype\nU\x02u1K\x00K\x01\x87R(K\x03U\x01|NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xff",
            b"K\x00tb\x89T" + struct.pack("<I", len(pixels)) + pixels + b"tb",
            b"U\x06labels](" + b"".join(b"K" + bytes([label]) for label in labels) + b"eu.",
        ]
    )


def binary_batch(images, labels):
    return b"".join(bytes([y]) + x.tobytes() for x, y in zip(images, labels, strict=True))


def write_cifar(folder, arrays, encode, suffix=""):
    folder.mkdir(exist_ok=True)
    for n, batch in enumerate(zip(np.split(arrays[0], 5), np.split(arrays[1], 5), strict=True)):
        (folder / f"data_batch_{n + 1}{suffix}").write_bytes(encode(*batch))
    (folder / f"test_batch{suffix}").write_bytes(encode(*arrays[2:]))


def assert_holds(dataset, arrays):
    held = [dataset.train_inputs, dataset.train_targets, dataset.test_inputs, dataset.test_targets]
    for actual, expected in zip(held, arrays, strict=True):
        np.testing.assert_array_equal(actual.squeeze(), expected)
