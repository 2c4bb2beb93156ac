"""Starting or joining Ray, with no connection that the user did not ask for."""

import functools
import logging
import math
import os
import secrets
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import ray
from ray._private import ray_constants
from ray._private import worker as ray_worker
from ray._private.utils import get_num_cpus

from emulator.errors import InputError, RunError

# Ray's sockets lie about 65 bytes below its folder, and a socket's path holds 103 at most.
LONGEST_TEMP_ROOT = 20
CONNECT_TIMEOUT_S = 5.0
NO_REPORTS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9"}
# On a few cores, what Ray spends on itself is taken from training. A user's own values win.
LEAN_RAY = {
    # A small model travels inside its message, which is quicker than through shared memory.
    "RAY_max_direct_call_object_size": str(2**20),
    # Only the dashboard, which is off, would show these.
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
    # Housekeeping that is in no hurry on one node with a fixed set of actors.
    "RAY_raylet_check_gc_period_milliseconds": "1000",
    "RAY_kill_idle_workers_interval_ms": "1000",
    "RAY_local_fs_monitor_interval_ms": "1000",
}
_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}


@contextmanager
def ray_session(address: str | None) -> Iterator[dict[str, str]]:
    """Be connected to Ray. Yields the environment that actors must restore for the user's code."""
    if ray.is_initialized():
        yield {}
        return
    with ExitStack() as cleanup:
        # Ray prints its own warnings on standard output, which is for results.
        cleanup.callback(setattr, ray_worker, "_worker_logs_enabled", True)
        ray_worker._worker_logs_enabled = False
        if address is not None:
            cleanup.callback(ray.shutdown)
            _join(address)
            yield {}
            return
        root = tempfile.gettempdir()
        scratch = tempfile.TemporaryDirectory(
            prefix="fl-",
            dir=root if len(os.fsencode(root)) <= LONGEST_TEMP_ROOT else "/tmp",
            ignore_cleanup_errors=True,
        )
        folder = Path(cleanup.enter_context(scratch))
        cleanup.callback(_reload_authentication)
        cleanup.callback(ray.shutdown)
        _start(folder)
        yield {"HOME": str(Path.home())}


def usable_cpus() -> int:
    """The CPUs that a container's quota and this process's affinity leave."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else math.inf
    return max(1, int(min(get_num_cpus(override_docker_cpu_warning=True), pinned)))


def _start(folder: Path) -> None:
    # A head asks cloud metadata addresses who hosts it, unless its HOME holds this file.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    environment = {
        **{name: os.environ.get(name, value) for name, value in LEAN_RAY.items()},
        "HOME": str(folder),
        # Python finds `pip install --user` packages through HOME.
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE", str(Path.home() / ".local")),
        "RAY_TMPDIR": str(folder),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": _token(),
    }
    # Ray reads the loopback switch on import, which a notebook may have done already.
    was_cluster, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        with _initialising(environment):
            _reload_authentication()
            ray.init("local", num_cpus=usable_cpus(), include_dashboard=False, **_QUIET)
        _end_idle_services()
    except (OSError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise RunError(f"Ray did not start: {reason:.300}; try runtime.backend=inline") from None
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = was_cluster


def _end_idle_services() -> None:
    """Ray starts processes for autoscaling, a dashboard and log forwarding. We use none."""
    node: Any = ray_worker._global_node
    for end in (node.kill_monitor, node.kill_dashboard, node.kill_log_monitor):
        end(check_alive=False)


def _join(address: str) -> None:
    if "://" in address:
        raise InputError(f"runtime.address: {address}: give the head's host:port, not a URL")
    try:
        if address != "auto":
            # Ray itself retries a dead address for minutes.
            host, _, port = address.rpartition(":")
            if not host or not port.isdecimal() or int(port) > 65535:
                raise InputError(f"runtime.address: {address!r} is not host:port or auto")
            socket.create_connection((host.strip("[]"), int(port)), CONNECT_TIMEOUT_S).close()
        with _initialising({}):
            ray.init(address, **_QUIET)
    except (OSError, RuntimeError, ray.exceptions.RayError) as error:
        reason = " ".join(str(error).split())
        raise RunError(
            f"runtime.address: cannot join a Ray cluster at {address}: {reason}"
        ) from None


@contextmanager
def _initialising(environment: dict[str, str]) -> Iterator[None]:
    """Set the environment that Ray's processes inherit, and keep our own SIGTERM handler."""
    before, handler = dict(os.environ), signal.getsignal(signal.SIGTERM)
    os.environ.update(environment | NO_REPORTS)
    try:
        yield
    finally:
        for name in environment | NO_REPORTS:
            os.environ.pop(name, None)
        os.environ.update(before)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@functools.cache
def _token() -> str:
    return secrets.token_hex(32)


def _reload_authentication() -> None:
    """Ray reads its mode and token once a process, so make it look at the environment again."""
    core: Any = ray._raylet
    core.Config.initialize("")
    core.AuthenticationTokenLoader.instance().reset_cache()
