"""Makes what a command writes under `sudo` belong to the user who called sudo.

Linux gives a new file to its maker's *file-system user*, which a thread can set while it stays root in all else.
So a result is the caller's from its first moment, even if the process is killed, and no file's owner is ever changed.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testbed.errors import BadInput

_CAPABILITY_VERSION_3 = 0x20080522  # from Linux's capability.h


def _caller() -> tuple[int, int] | None:
    """The user and the group that sudo names, if this process is root."""
    names = [os.environ.get(name, "") for name in ("SUDO_UID", "SUDO_GID")]
    if os.geteuid() or not all(name.isdecimal() for name in names) or not int(names[0]):
        return None
    return int(names[0]), int(names[1])


def _make_files_as(user: int, group: int) -> tuple[int, int]:
    """For this thread, and those that it starts. Returns the pair that held before."""
    libc = ctypes.CDLL(None)
    header, capabilities = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    libc.capget(header, capabilities)
    before = libc.setfsuid(user), libc.setfsgid(group)
    libc.capset(header, capabilities)  # another user loses root's access to files, and a result may need it
    return before


@contextmanager
def for_caller(directory: Path | None = None) -> Iterator[None]:
    """What this thread makes meanwhile is the caller's. The programs that it starts are plain root.

    Keep compiling and drawing outside: their caches are root's. Name a `directory` in which files are opened
    that may exist already, since a link to nowhere in it would make a file of the caller's at the link's end.
    """
    if (caller := _caller()) is None:
        yield
        return
    for entry in directory.glob("*") if directory else ():
        if entry.is_symlink() and not entry.exists():
            raise BadInput(f"{entry} is a link to nowhere, which is not followed under sudo; remove it")
    # Or Linux takes a program that is started meanwhile to gain root's group, and drops its LD_LIBRARY_PATH.
    with suppress(PermissionError):
        os.setgroups(list({*os.getgroups(), os.getegid()}))
    no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    before = _make_files_as(*caller)
    try:
        yield
    finally:
        _make_files_as(*before)
        sys.dont_write_bytecode = no_bytecode


def leave_to_root() -> None:
    """For a thread that was started within `for_caller`, and makes files of the system's."""
    if _caller():
        _make_files_as(os.geteuid(), os.getegid())
