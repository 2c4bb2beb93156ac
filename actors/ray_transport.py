"""Actors as Ray processes."""

import functools
import importlib
import os
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import ray

from actors.messages import Vectors

# Up to here, a copy for each receiver is quicker than the object store's bookkeeping.
MOST_BYTES_COPIED = 2**20


class RayTransport:
    def put(self, vectors: Vectors, receivers: int) -> Any:
        sent_bytes = receivers * sum(vector.nbytes for vector in vectors.values())
        return vectors if sent_bytes <= MOST_BYTES_COPIED else ray.put(vectors)

    def store(self, value: object) -> Any:
        return ray.put(value)

    def send(self, actor: Any, method: str, *arguments: object) -> Any:
        return actor.call.remote(method, *arguments)

    def ready(self, futures: Sequence[Any], timeout_s: float | None) -> list[Any]:
        return list(ray.wait(list(futures), timeout=timeout_s)[0])

    def get(self, future: Any) -> Any:
        return ray.get(future)


@functools.cache
def actor_class(name: str) -> Any:
    """A Ray actor that holds one instance of `module:Class` and keeps a heartbeat while it works.

    It is defined here, so Ray ships it by value. A worker's path starts with the user's folder,
    and importing `flstra` first keeps a user's own `actors.py` from standing in for ours.
    """
    module_name, class_name = name.split(":")

    class Shell:
        def __init__(self, environment: dict[str, str], heartbeat: tuple[float, str]) -> None:
            os.environ.update(environment)
            importlib.import_module("flstra")
            importlib.import_module("actors.heap").keep_freed_memory()
            self._class = getattr(importlib.import_module(module_name), class_name)
            self._instance: Any = None
            importlib.import_module("actors.heartbeat").Heartbeat(*heartbeat).start(self._progress)

        def call(self, method: str, *arguments: object) -> object:
            if method == "__init__":
                self._instance = self._class(*arguments)
                return None
            return attrgetter(method)(self._instance)(*arguments)

        def _progress(self) -> int:
            return 0 if self._instance is None else 1 + int(self._instance.progress)

    Shell.__name__ = Shell.__qualname__ = class_name
    return ray.remote(Shell)
