"""Actors on a Ray cluster, under a watchdog."""

import dataclasses
import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.exceptions import ActorDiedError, RayError, RayTaskError

from actors.messages import Diverged, SharedData
from actors.pulse import Pulse
from actors.ray_transport import RayTransport, actor_class
from emulator.errors import RunError
from emulator.plugins import own_modules
from emulator.runtime.backend import ActorLost, Backend
from emulator.runtime.placement import ACTOR_MEMORY_BYTES, Placement, Resources, place
from emulator.settings.schema import Settings

POLL_S = 0.25
PULSE_EVERY_S = 5.0
CHECK_EVERY_S = 2.0
RELEASE_WAIT_S = 3.0


class RayBackend(Backend):
    transport = RayTransport()

    def __init__(self, environment: dict[str, str]) -> None:
        super().__init__()
        self._environment = environment
        self._shared: dict[str, Any] = {}
        self._pulses: dict[Any, Pulse] = {}  # by actor
        self._lock = threading.Lock()
        # Actors of an earlier run take a moment to give their CPUs back.
        until = time.monotonic() + RELEASE_WAIT_S
        while _free().cpus < _total().cpus and time.monotonic() < until:
            time.sleep(0.1)
        self._free_at_start, self._total_at_start = _free(), _total()

    def most_runs(self, settings: Settings, share_cpus: bool) -> int:
        runtime, offered = settings.runtime, self._offered()
        workers = 1 if runtime.workers == "auto" else runtime.workers
        hosts = settings.clients.count if runtime.actors == "per-client" else workers
        limits = [offered.memory_bytes / ACTOR_MEMORY_BYTES / (hosts + settings.platforms.count)]
        if workers > 1 or not share_cpus:
            limits.append(offered.cpus / workers)
        if offered.gpus and runtime.device != "cpu":
            limits.append(offered.gpus / (hosts * runtime.gpus_per_actor))
        return max(1, math.floor(min(limits)))

    def place(self, settings: Settings, recovering: bool) -> Placement:
        return place(settings, self._offered().divided(self.runs_at_once), shrink=recovering)

    def share(self, fingerprint: str, data: SharedData) -> Any:
        with self._lock:
            for module in own_modules():
                ray.cloudpickle.register_pickle_by_value(module)
            if fingerprint not in self._shared:
                self._shared[fingerprint] = ray.put(data)
            return self._shared[fingerprint]

    def spawn(self, name: str, timeout_s: float, cpus: float = 0, gpus: float = 0) -> Any:
        pulse = Pulse(min(PULSE_EVERY_S, timeout_s / 4))
        with self._lock:
            options = {"num_cpus": cpus, "num_gpus": gpus, "scheduling_strategy": "SPREAD"}
            # As plain values, since the actor cannot import our classes before it has started.
            arguments = self._environment, dataclasses.astuple(pulse)
            actor = actor_class(name).options(**options).remote(*arguments)
            self._pulses[actor] = pulse
            return actor

    def gather(self, futures: Sequence[Any], actors: Sequence[Any], timeout_s: float) -> list[Any]:
        pending, results, watchdog = list(futures), {}, None
        try:
            while pending:
                self.raise_if_stopping()
                done, pending = ray.wait(pending, timeout=POLL_S)
                if done:
                    # This raises now what would otherwise leave the rest waiting.
                    results[done[0]] = ray.get(done[0])
                else:
                    watchdog = watchdog or _Watchdog([self._pulses[a] for a in actors], timeout_s)
                    watchdog.check()
            return [results[future] for future in futures]
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else error
            if isinstance(cause, Diverged):
                raise cause from None
            if isinstance(cause, ActorDiedError) and cause.actor_init_failed:
                last_line = str(cause).strip().splitlines()[-1]
                hint = "every node needs flstra installed"
                raise RunError(f"an actor could not start: {last_line}; {hint}") from error
            reason = f"{type(cause).__name__}: {str(cause).strip().partition(chr(10))[0]}"
            if isinstance(cause, RayError):
                raise ActorLost(reason) from error
            raise RunError(f"an actor raised {reason}") from error

    def dismiss(self, actors: Sequence[Any]) -> None:
        for actor in actors:
            ray.kill(actor)
        for actor in actors:
            self._pulses.pop(actor).forget()

    def _offered(self) -> Resources:
        """What was free at the start, less what has since left the cluster."""
        free, before, now = self._free_at_start, self._total_at_start, _total()
        return Resources(
            *(max(0, vars(free)[k] - vars(before)[k] + v) for k, v in vars(now).items())
        )


class _Watchdog:
    """Tells slow from hung: a working actor's step count moves."""

    def __init__(self, pulses: Sequence[Pulse], timeout_s: float) -> None:
        self._pulses, self._timeout_s = pulses, timeout_s
        self._counts: list[bytes | None] = []
        self._moved_at = self._asked_at = time.monotonic()
        self._nodes: set[str] = set()

    def check(self) -> None:
        now = time.monotonic()
        if now - self._asked_at < min(CHECK_EVERY_S, self._timeout_s / 4):
            return
        self._asked_at, alive = now, _alive_nodes()
        counts = [pulse.read() for pulse in self._pulses]
        if self._nodes - alive and None in counts:
            raise ActorLost("a node left the cluster while the actors were starting")
        self._nodes = alive
        if counts != self._counts:
            self._counts, self._moved_at = counts, now
        if now - self._moved_at > self._timeout_s:
            raise ActorLost(f"no actor took a step for {self._timeout_s:g} s (runtime.timeout_s)")


def _alive_nodes() -> set[str]:
    return {node["NodeID"] for node in ray.nodes() if node["Alive"]}


def _resources(amounts: dict[str, float]) -> Resources:
    return Resources(amounts.get("CPU", 0), amounts.get("GPU", 0), amounts.get("memory", 0))


def _free() -> Resources:
    return _resources(ray.available_resources())


def _total() -> Resources:
    return _resources(ray.cluster_resources())
