"""How many actors a run gets, and with which resources."""

import math
from dataclasses import dataclass

from emulator.errors import InputError
from emulator.settings.schema import Settings

# What one actor adds to a node, beyond the libraries that all of them share.
ACTOR_MEMORY_BYTES = 450e6
MOST_CLIENTS_FOR_OWN_ACTORS = 8


@dataclass(frozen=True)
class Resources:
    cpus: float
    gpus: float
    memory_bytes: float

    def divided(self, runs: int) -> "Resources":
        return Resources(self.cpus / runs, self.gpus / runs, self.memory_bytes / runs)


@dataclass(frozen=True)
class Placement:
    hosts: int
    per_client: bool
    device: str
    cpus_each: float = 0.0
    gpus_each: float = 0.0


def place(settings: Settings, offered: Resources, shrink: bool = False) -> Placement:
    """With `shrink`, as after the loss of a node, take fewer workers rather than fail."""
    runtime, count = settings.runtime, settings.clients.count
    gpu_slots = math.floor(offered.gpus / runtime.gpus_per_actor + 1e-9)
    if runtime.device == "cuda" and not gpu_slots:
        raise InputError(
            f"runtime.device: cuda needs {runtime.gpus_per_actor:g} GPU for each actor, and this "
            f"run can have {offered.gpus:g}; use cpu, or lower runtime.gpus_per_actor"
        )
    if offered.cpus <= 0:
        raise InputError("runtime.address: the cluster has no free CPU")
    device = "cuda" if runtime.device != "cpu" and gpu_slots else "cpu"
    room = math.floor(offered.memory_bytes / ACTOR_MEMORY_BYTES) - settings.platforms.count
    room = max(1, min(room, gpu_slots) if device == "cuda" else room)
    small = count <= min(room, MOST_CLIENTS_FOR_OWN_ACTORS) and runtime.workers == "auto"
    per_client = runtime.actors == "per-client" or (runtime.actors == "auto" and small)
    if per_client and count > room and not shrink:
        raise InputError(
            f"runtime.actors: per-client needs {count} actors, and memory and GPUs leave room for "
            f"{room}; use packed"
        )
    per_client = per_client and count <= room
    most = min(max(1, math.floor(offered.cpus)), room)
    if per_client:
        hosts = count
    elif runtime.workers == "auto":
        hosts = min(most, settings.wanted_clients)
    elif runtime.workers > most and not shrink:
        raise InputError(
            f"runtime.workers: {runtime.workers} asked for, and the free CPUs, GPUs and memory "
            f"allow this run {most}"
        )
    else:
        hosts = min(runtime.workers, most)
    # Shares of the form 1/n fill a node's whole CPUs with none left stranded.
    cpus_each = math.floor(1e4 / math.ceil(hosts / offered.cpus - 1e-9)) / 1e4
    gpus_each = runtime.gpus_per_actor if device == "cuda" else 0.0
    return Placement(hosts, per_client, device, cpus_each, gpus_each)
