"""The data sets that `data.name` can choose."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from emulator.data.cache import cached_folder
from emulator.data.cifar import load_cifar10
from emulator.data.dataset import Dataset
from emulator.data.embedded import REGRESSION_FEATURES, load_mnist_5k, load_synthetic_regression
from emulator.data.idx import load_idx
from emulator.data.images import load_cinic10, load_image_folder
from emulator.data.npz import load_npz
from emulator.errors import InputError
from emulator.inputs.names import quoted, suggest
from emulator.inputs.text import expand_home

Shape = tuple[tuple[int, ...], int]
"""The shape of one input, and the number of classes."""


@dataclass(frozen=True)
class _Embedded:
    load: Callable[[], Dataset]
    shape: Shape


@dataclass(frozen=True)
class _OnDisk:
    load: Callable[[Path], Dataset]
    shape: Shape | None = None
    torchvision_class: str | None = None
    kind: str = "folder"


_GREY: Shape = ((1, 28, 28), 10)
_COLOUR: Shape = ((3, 32, 32), 10)
_SOURCES: dict[str, _Embedded | _OnDisk] = {
    "mnist-5k": _Embedded(load_mnist_5k, _GREY),
    "mnist": _OnDisk(partial(load_idx, title="MNIST"), _GREY, "MNIST"),
    "fashion-mnist": _OnDisk(partial(load_idx, title="FashionMNIST"), _GREY, "FashionMNIST"),
    "cifar10": _OnDisk(load_cifar10, _COLOUR, "CIFAR10"),
    "cinic10": _OnDisk(load_cinic10, _COLOUR),
    "image-folder": _OnDisk(load_image_folder),
    "npz": _OnDisk(load_npz, kind="file"),
    "synthetic-regression": _Embedded(load_synthetic_regression, ((REGRESSION_FEATURES,), 0)),
}
DATASET_NAMES = tuple(_SOURCES)


def known_shape(name: str) -> Shape | None:
    """A data set's input shape and classes, or None where only its files can tell."""
    return _SOURCES[name].shape if name in _SOURCES else None


def load_dataset(name: str, path: Path | None) -> Dataset:
    """Load a data set from `path`, which is only read, or else from the user's cache."""
    source = _SOURCES.get(name)
    if source is None:
        raise InputError(f"data.name: unknown data set {quoted(name)}; {suggest(name, _SOURCES)}")
    if isinstance(source, _Embedded):
        if path is not None:
            raise InputError(
                f"data.path is set, but {name} is built in and would not read it; "
                "set data.name to the data set in that folder, or data.path to null"
            )
        return source.load()
    if path is None:
        if source.torchvision_class is None:
            raise InputError(f"data.path: {name} is read from a {source.kind}; give its path")
        path = cached_folder(name, source.torchvision_class)
    try:
        return _load(name, source, expand_home(path))
    except InputError as error:
        raise InputError(f"data.path: {error}") from None
    except OSError as error:
        raise InputError(f"data.path: {error.filename or path}: {error.strerror}") from None


def _load(name: str, source: _OnDisk, path: Path) -> Dataset:
    if not path.exists():
        raise InputError(f"{path}: no such {source.kind}")
    if not (path.is_dir() if source.kind == "folder" else path.is_file()):
        raise InputError(f"{path}: not a {source.kind}, which {name} needs")
    dataset = source.load(path)
    if source.shape and source.shape != (dataset.input_shape, dataset.classes):
        raise InputError(
            f"{path}: holds {dataset.classes} classes of shape {dataset.input_shape}, "
            f"but {name} has {source.shape[1]} of shape {source.shape[0]}"
        )
    return dataset
