"""Opening the backend that the settings name, and loading only its libraries."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from emulator.runtime.backend import Backend
from emulator.settings.schema import RuntimeSettings


@contextmanager
def open_backend(runtime: RuntimeSettings) -> Iterator[Backend]:
    if runtime.backend == "ray":
        from emulator.runtime.ray_backend import RayBackend
        from emulator.runtime.ray_session import ray_session

        with ray_session(runtime.address) as environment, closing(RayBackend(environment)) as ours:
            yield ours
        return
    import torch

    from actors.learning.devices import torch_restored
    from emulator.runtime.inline_backend import InlineBackend

    with torch_restored(), torch.enable_grad():
        yield InlineBackend()
