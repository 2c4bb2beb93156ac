"""Image files in one folder a class, as in CINIC-10 and torchvision's ImageFolder."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from emulator.data.dataset import MAX_BYTES, Array, Dataset
from emulator.errors import InputError
from emulator.inputs.names import quoted, suggest

_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".ppm", ".tif", ".tiff", ".webp"}
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "TIFF", "WEBP")
_TEST_FOLDERS = ("test", "val", "valid", "validation")
_HELD_OUT_EVERY = 5

FilesByClass = dict[str, list[Path]]


def load_image_folder(root: Path) -> Dataset:
    """Load `train/<class>/` and `test/<class>/`, or `<class>/` with every fifth image held out.

    Classes are numbered in the order of their names. All images must have one size.
    """
    train, test = _split(root)
    names = sorted(train)
    if len(names) < 2:
        raise InputError(f"{root}: needs at least two class folders that hold images")
    for name in sorted(test.keys() - train.keys()):
        raise InputError(
            f"{root}: the test class {quoted(name)} has no training images; {suggest(name, names)}"
        )
    train_files, train_labels = _flatten(train, names)
    test_files, test_labels = _flatten(test, names)
    if not test_files:
        raise InputError(
            f"{root}: no test images; fill test/, or give a class {_HELD_OUT_EVERY} images or more"
        )
    images = _read_all(train_files + test_files, root)
    cut = len(train_files)
    return Dataset.from_arrays(images[:cut], train_labels, images[cut:], test_labels)


def load_cinic10(root: Path) -> Dataset:
    """Load CINIC-10's `train` and `test` parts; `valid` is left out."""
    if not ((root / "train").is_dir() and (root / "test").is_dir()):
        raise InputError(f"{root}: no train/ and test/ here; unpack the CINIC-10 archive there")
    return load_image_folder(root)


def _folders(parent: Path) -> list[Path]:
    hidden = (".", "__MACOSX")
    return sorted(p for p in parent.iterdir() if p.is_dir() and not p.name.startswith(hidden))


def _classes(parent: Path) -> FilesByClass:
    found = {
        folder.name: sorted(
            (f for f in folder.rglob("[!.]*") if f.suffix.lower() in _SUFFIXES), key=Path.as_posix
        )
        for folder in _folders(parent)
    }
    return {name: files for name, files in found.items() if files}


def _split(root: Path) -> tuple[FilesByClass, FilesByClass]:
    parts = {folder.name.lower(): folder for folder in _folders(root)}
    train = _classes(parts.get("train", root))
    for name in _TEST_FOLDERS:
        if "train" in parts and name in parts:
            return train, _classes(parts[name])
    held_out = slice(_HELD_OUT_EVERY - 1, None, _HELD_OUT_EVERY)
    test = {name: files[held_out] for name, files in train.items()}
    for files in train.values():
        del files[held_out]
    return train, test


def _flatten(files: FilesByClass, names: list[str]) -> tuple[list[Path], list[int]]:
    """Files and labels with the classes taking turns, so that a leading slice has them all."""
    entries = sorted(
        (turn, label, file)
        for label, name in enumerate(names)
        for turn, file in enumerate(files.get(name, []))
    )
    return [file for _, _, file in entries], [label for _, label, _ in entries]


def _read_all(files: list[Path], root: Path) -> Array:
    """uint8 [N, C, H, W], with one channel if every image is grey and three otherwise."""
    _, height, width = _read(files[0]).shape
    if len(files) * 3 * height * width > MAX_BYTES:
        raise InputError(
            f"{root}: {len(files):,} images of {width}x{height} are over the limit of "
            f"{MAX_BYTES >> 30} GB in memory; make them smaller"
        )
    images = np.empty((len(files), 3, height, width), dtype=np.uint8)
    channels = 1
    for index, file in enumerate(files):
        pixels = _read(file)
        if pixels.shape[1:] != (height, width):
            raise InputError(
                f"{file}: is {pixels.shape[2]}x{pixels.shape[1]}, but {files[0]} is "
                f"{width}x{height}; give all images one size"
            )
        images[index] = pixels
        channels = max(channels, len(pixels))
    return images[:, :channels]


def _read(file: Path) -> Array:
    try:
        with (
            warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning),
            Image.open(file, formats=_FORMATS) as image,
        ):
            ImageOps.exif_transpose(image, in_place=True)
            if image.mode.startswith(("I", "F")):
                raise ValueError("it has more than 8 bits a channel")
            if image.mode in ("1", "L", "LA"):
                return np.asarray(image.convert("L"))[None]
            return np.asarray(image.convert("RGB")).transpose(2, 0, 1)
    except Exception as error:  # each of Pillow's decoders has errors of its own
        raise InputError(f"{file}: cannot be used as an image: {error}") from None
