"""Keeps a process's freed memory for its next step, which would otherwise fault it in again."""

import ctypes
import platform

# From glibc's malloc.h.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_LIMITS_BYTES = {_TRIM_THRESHOLD: 2**28, _TOP_PAD: 2**26, _MMAP_THRESHOLD: 2**25}


def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        for parameter, limit_bytes in _LIMITS_BYTES.items():
            ctypes.CDLL(None).mallopt(parameter, limit_bytes)
