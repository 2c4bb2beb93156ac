"""An actor's count of steps, kept in Ray's key-value store for the watchdog to read.

Answering calls instead would need a second thread for calls. Ray then wakes the first a hundred
times a second, which takes the interpreter lock from training.
"""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ray.experimental import internal_kv

_NAMESPACE = "flstra"


@dataclass(frozen=True)
class Pulse:
    every_s: float
    key: str = field(default_factory=lambda: secrets.token_hex(16))

    def start(self, progress: Callable[[], int]) -> None:
        """In the actor: post its progress whenever that has moved."""

        def beat() -> None:
            posted = None
            while True:
                if (count := progress()) != posted:
                    internal_kv._internal_kv_put(self.key, str(count), namespace=_NAMESPACE)
                    posted = count
                time.sleep(self.every_s)

        threading.Thread(target=beat, name="pulse", daemon=True).start()

    def read(self) -> bytes | None:
        """None until the actor has started."""
        count: bytes | None = internal_kv._internal_kv_get(self.key, namespace=_NAMESPACE)
        return count

    def forget(self) -> None:
        internal_kv._internal_kv_del(self.key, namespace=_NAMESPACE)
