"""Tuning the C allocator of a process that is ours."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def keep_freed_memory() -> None:
    """Have glibc reuse a step's large tensors, not return them and fault them in again."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 128 << 20)
        libc.mallopt(_TRIM_THRESHOLD, 1 << 30)
