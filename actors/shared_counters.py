"""Counters that the actors of one machine share, so that whichever is free takes the next client.

Asking the HAPS would cost milliseconds each time, a good part of a small client's training.
"""

import contextlib
import fcntl
import os
import secrets
import socket
import struct
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

_COUNTER = struct.Struct("qq")  # the round, and the numbers drawn in it
_TOKEN_BYTES = 16


class SharedCounters:
    """A small file that each actor holds open. Actors with the same `token` hold the same file."""

    def __init__(self, name: str, counters: int) -> None:
        self._path = Path(tempfile.gettempdir()) / f"flstra-{name}-{socket.gethostname()}"
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
        weakref.finalize(self, os.close, self._file)
        with self._locked():
            size = _TOKEN_BYTES + counters * _COUNTER.size
            if os.fstat(self._file).st_size < size:
                os.pwrite(self._file, secrets.token_bytes(_TOKEN_BYTES).ljust(size, b"\0"), 0)
            self.token = os.pread(self._file, _TOKEN_BYTES, 0)

    def unlink(self) -> None:
        """Once all have opened it. The file then goes with its last actor, however that ends."""
        self._path.unlink(missing_ok=True)

    def draw(self, counter: int, round_number: int) -> int:
        """0, 1, 2 and so on, each to one actor, starting again in each round."""
        offset = _TOKEN_BYTES + counter * _COUNTER.size
        with self._locked():
            last_round, drawn = _COUNTER.unpack(os.pread(self._file, _COUNTER.size, offset))
            number: int = drawn if last_round == round_number else 0
            os.pwrite(self._file, _COUNTER.pack(round_number, number + 1), offset)
        return number

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        fcntl.flock(self._file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            fcntl.flock(self._file, fcntl.LOCK_UN)
