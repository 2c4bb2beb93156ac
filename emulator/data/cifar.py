"""CIFAR-10, from the batches of its Python or its binary version."""

import io
import pickle
import pickletools
from pathlib import Path

import numpy as np

from emulator.data.dataset import Array, Dataset
from emulator.errors import InputError

MAX_BATCH_BYTES = 64 << 20

_BATCHES = (*(f"data_batch_{number}" for number in range(1, 6)), "test_batch")
_SHAPE = (3, 32, 32)
_PIXELS = 3 * 32 * 32


def load_cifar10(root: Path) -> Dataset:
    """Load the six batches from `root`, or from the folder that their archive unpacks to."""
    batches = [_read_batch(file) for file in _find_batches(root)]
    images, labels = (np.concatenate(part) for part in zip(*batches[:-1], strict=True))
    return Dataset.from_arrays(images, labels, *batches[-1], classes=10)


def _find_batches(root: Path) -> list[Path]:
    for folder in (root / "cifar-10-batches-py", root / "cifar-10-batches-bin", root):
        for suffix in ("", ".bin"):
            files = [folder / f"{name}{suffix}" for name in _BATCHES]
            missing = [file.name for file in files if not file.is_file()]
            if not missing:
                return files
            if len(missing) < len(files):
                raise InputError(f"{folder}: {missing[0]} is missing")
    raise InputError(
        f"{root}: no data_batch_1 (or .bin) in this folder or in its cifar-10-batches-py; "
        "unpack the CIFAR-10 archive there"
    )


def _read_batch(file: Path) -> tuple[Array, Array]:
    if file.stat().st_size > MAX_BATCH_BYTES:
        raise InputError(f"{file}: larger than the limit of {MAX_BATCH_BYTES >> 20} MB a batch")
    read = _read_binary if file.suffix == ".bin" else _read_pickled
    pixels, labels = read(file)
    if labels.min() < 0 or labels.max() > 9:
        raise InputError(f"{file}: has labels outside 0 to 9, so it is not CIFAR-10")
    return pixels.reshape(-1, *_SHAPE), labels


def _read_binary(file: Path) -> tuple[Array, Array]:
    data = np.fromfile(file, dtype=np.uint8)
    if data.size == 0 or data.size % (1 + _PIXELS):
        raise InputError(f"{file}: truncated (not a whole number of {1 + _PIXELS}-byte records)")
    records = data.reshape(-1, 1 + _PIXELS)
    return records[:, 1:], records[:, 0]


def _read_pickled(file: Path) -> tuple[Array, Array]:
    data = file.read_bytes()
    try:
        _check_memo(data)
        batch = _BatchUnpickler(io.BytesIO(data), encoding="latin1").load()
        batch = {k.decode() if isinstance(k, bytes) else k: v for k, v in batch.items()}
        labels = np.fromiter(batch["labels"], dtype=np.int64)
        pixels = np.frombuffer(batch["data"].content, dtype=np.uint8).reshape(len(labels), _PIXELS)
        if not len(labels):
            raise ValueError("no images")
    except Exception as error:  # pickle documents no closed list of what damage raises
        reason = " ".join(str(error).split())[:100]
        raise InputError(f"{file}: truncated, or not a CIFAR-10 batch ({reason})") from None
    return pixels, labels


def _check_memo(data: bytes) -> None:
    """The unpickler allocates a table as long as the highest index that the file mentions."""
    for place, (opcode, index, _) in enumerate(pickletools.genops(data)):
        if opcode.name.endswith("PUT") and isinstance(index, int) and index > place:
            raise pickle.UnpicklingError("an index is out of range")


class _Inert:
    """Stands in for NumPy's classes in a pickle, and keeps only an array's bytes."""

    content = b""

    def __init__(self, *arguments: object) -> None:
        pass

    def __setstate__(self, state: tuple[object, ...]) -> None:
        data = state[-1]
        if isinstance(data, str | bytes):
            self.content = data.encode("latin1") if isinstance(data, str) else data


class _BatchUnpickler(pickle.Unpickler):
    """Calls nothing that the file names, not even NumPy."""

    def find_class(self, module: str, name: str) -> type[_Inert]:
        if module.partition(".")[0] == "numpy" and name in ("_reconstruct", "ndarray", "dtype"):
            return _Inert
        raise pickle.UnpicklingError(f"it asks to run {module}.{name}, which is refused")
