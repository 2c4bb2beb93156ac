"""A user's arrays, from a file of `numpy.savez`."""

import math
import zipfile
from pathlib import Path

import numpy as np

from emulator.data.dataset import MAX_BYTES, Array, Dataset
from emulator.errors import InputError
from emulator.inputs.names import quoted

_KEYS = ("x_train", "y_train", "x_test", "y_test")


def load_npz(file: Path) -> Dataset:
    """Load the arrays `x_train`, `y_train`, `x_test` and `y_test`. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(file) as archive:
            arrays = [_read_array(archive, member) for member in _members(archive)]
        return Dataset.from_arrays(*arrays)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except Exception as error:  # zipfile, its codecs and NumPy's header parser each have their own
        reason = " ".join(str(error).split())[:100]
        raise InputError(f"{file}: truncated, or not a file of numpy.savez ({reason})") from None


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    found = {info.filename.lower().removesuffix(".npy"): info for info in archive.infolist()}
    if missing := [key for key in _KEYS if key not in found]:
        raise InputError(f"lacks {', '.join(missing)}; it holds {quoted(', '.join(found))}")
    members = [found[key] for key in _KEYS]
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(f"unpacks to more than the limit of {MAX_BYTES >> 30} GB")
    return members


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        # NumPy allocates what the header announces, so the header is checked first.
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.hasobject:
            raise InputError(f"{member.filename} holds Python objects, which are never loaded")
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise InputError(f"{member.filename} is truncated")
        stream.seek(0)
        array: Array = np.lib.format.read_array(stream, allow_pickle=False)
        return array
