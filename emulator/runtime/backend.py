"""The small interface behind which Ray stays, and the backend that does without it."""

import importlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from actors.messages import SharedData
from actors.transport import InlineTransport, Transport
from emulator.errors import InputError
from emulator.runtime.placement import Placement
from emulator.settings.schema import RuntimeSettings, Settings


class ActorLost(Exception):
    """An actor died or hung. Starting the actors again may cure it."""


class Backend(ABC):
    transport: Transport

    def __init__(self) -> None:
        self.stopping = threading.Event()  # tells runs in other threads that the user interrupted
        self.runs_at_once = 1

    def raise_if_stopping(self) -> None:
        if self.stopping.is_set():
            raise KeyboardInterrupt

    @abstractmethod
    def most_runs(self, settings: Settings, share_cpus: bool) -> int:
        """How many such runs fit at once: in memory, and unless they share them, in CPUs."""

    @abstractmethod
    def place(self, settings: Settings, recovering: bool) -> Placement: ...

    @abstractmethod
    def share(self, fingerprint: str, data: SharedData) -> Any:
        """The data as an argument for any number of actors."""

    @abstractmethod
    def spawn(self, name: str, timeout_s: float, cpus: float = 0, gpus: float = 0) -> Any:
        """An actor of the class `module:Class`, to which `__init__` is the first call.

        `timeout_s` is the shortest with which its calls will be gathered.
        """

    @abstractmethod
    def gather(self, futures: Sequence[Any], actors: Sequence[Any], timeout_s: float) -> list[Any]:
        """The results. Raises `ActorLost` if no actor makes progress for `timeout_s`."""

    @abstractmethod
    def dismiss(self, actors: Sequence[Any]) -> None: ...


class InlineBackend(Backend):
    transport = InlineTransport()

    def most_runs(self, settings: Settings, share_cpus: bool) -> int:
        return 1  # threads would share torch's random generator

    def place(self, settings: Settings, recovering: bool) -> Placement:
        import torch

        wanted, found = settings.runtime.device, torch.cuda.is_available()
        if wanted == "cuda" and not found:
            raise InputError("runtime.device: cuda was asked for, and torch finds no GPU")
        return Placement(1, False, "cuda" if found and wanted != "cpu" else "cpu")

    def share(self, fingerprint: str, data: SharedData) -> SharedData:
        return data

    def spawn(self, name: str, timeout_s: float, cpus: float = 0, gpus: float = 0) -> object:
        module, class_name = name.split(":")
        return object.__new__(getattr(importlib.import_module(module), class_name))

    def gather(self, futures: Sequence[Any], actors: Sequence[Any], timeout_s: float) -> list[Any]:
        return [self.transport.get(future) for future in futures]

    def dismiss(self, actors: Sequence[Any]) -> None:
        """Nothing outlives its last reference here."""


@contextmanager
def open_backend(runtime: RuntimeSettings) -> Iterator[Backend]:
    if runtime.backend == "ray":
        from emulator.runtime.ray_backend import RayBackend
        from emulator.runtime.ray_session import ray_session

        with ray_session(runtime.address) as environment:
            yield RayBackend(environment)
        return
    import torch

    threads = torch.get_num_threads()
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            yield InlineBackend()
    finally:
        torch.set_num_threads(threads)
