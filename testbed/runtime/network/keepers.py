"""Counts the processes that keep a device, so that the last can remove it. The system forgets one that is killed.

Each holds a shared lock on a byte of the calling thread's network namespace, at a place that the device's name gives.
"""

import fcntl
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

_FLOCK = struct.Struct("hhqqi4x")  # kind, whence, start, length, pid


@contextmanager
def _namespace() -> Iterator[int]:
    descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _lock(kind: int, device: str) -> bytes:
    return _FLOCK.pack(kind, os.SEEK_SET, zlib.crc32(device.encode()), 1, 0)


@contextmanager
def among(device: str) -> Iterator[None]:
    """Be one of its keepers."""
    with _namespace() as descriptor:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _lock(fcntl.F_RDLCK, device))
        yield


def any_of(device: str) -> bool:
    with _namespace() as descriptor:
        in_the_way = fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, _lock(fcntl.F_WRLCK, device))
    return bool(_FLOCK.unpack(in_the_way)[0] != fcntl.F_UNLCK)
