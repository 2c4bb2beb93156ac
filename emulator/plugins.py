"""The user's own code, named in a config as `file.py:Name` or `module:Name`."""

import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from emulator.errors import FlstraError, InputError
from emulator.inputs.names import suggest

_OURS = ("flstra", "emulator", "actors", "optimizer")
_importing = threading.RLock()
_loaded: dict[str, ModuleType] = {}


def resolve(key: str, name: str, built_in: Mapping[str, Any], base: type | None = None) -> Any:
    """What the setting `key` names."""
    if name in built_in:
        return built_in[name]
    place, _, attribute = name.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError(f"{key}: {place}: no such file")
    with blamed_on(key):
        module = _import(place)
    found = getattr(module, attribute, None)
    if not callable(found):
        public = [n for n, value in vars(module).items() if callable(value) and n[0] != "_"]
        raise InputError(f"{key}: {place} has no {attribute!r}; {suggest(attribute, public)}")
    if base is not None and not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{key}: {attribute} must be a subclass of flstra.{base.__name__}")
    return found


def own_modules() -> list[ModuleType]:
    """The user's modules that are not installed, and so must travel to the workers."""
    return list(_loaded.values())


@contextmanager
def blamed_on(key: str, kind: type[FlstraError] = InputError) -> Iterator[None]:
    """Turn a fault in the user's code into one line that says where it arose."""
    try:
        yield
    except FlstraError:
        raise
    except Exception as error:
        raise kind(f"{key}: {one_line(error)}") from error


def one_line(error: BaseException) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_users(Path(f.filename))]
    where = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{where}"


def _import(place: str) -> ModuleType:
    folder = str(Path(place).parent if place.endswith(".py") else Path.cwd())
    with _importing:
        before = set(sys.modules)
        sys.path.append(folder)
        try:
            module = (
                _import_file(place) if place.endswith(".py") else importlib.import_module(place)
            )
        finally:
            sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(folder))
        for name in {module.__name__, *(set(sys.modules) - before)}:
            if _is_users(Path(getattr(sys.modules[name], "__file__", None) or "<built in>")):
                _loaded[name] = sys.modules[name]
    return module


def _import_file(path: str) -> ModuleType:
    # A private name lets the file be called `optimizer.py`, and lets an edit be loaded anew.
    digest = hashlib.sha256(path.encode() + Path(path).read_bytes()).hexdigest()
    name = f"flstra_own_{digest[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is no Python module")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _is_users(file: Path) -> bool:
    root = Path(__file__).parents[1]
    installed = [Path(sysconfig.get_path("stdlib")), *(root / package for package in _OURS)]
    if not file.is_absolute() or {"site-packages", "dist-packages"} & set(file.parts):
        return False
    return not any(file.is_relative_to(folder) for folder in installed)
