"""Named network namespaces, the same that `ip netns` shows."""

import ctypes
import errno
import fcntl
import os
import shlex
import stat
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pyroute2 import IPRoute, NetlinkError, netns

from testbed import ownership
from testbed.errors import BadInput

MARK = "made by testbed"  # in its file and its loopback device's alias, which outlive a run that is killed
_CLONE_NEWNET = 0x40000000
_MS_BIND, _MS_REC, _MS_SHARED, _MNT_DETACH = 0x1000, 0x4000, 0x100000, 2  # from Linux's mount.h
_LOOPBACK = 1  # its index in every namespace
_Result = TypeVar("_Result")


def _libc(function: str, *arguments: int | bytes | None) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _in_thread(action: Callable[[], _Result]) -> _Result:
    """A namespace belongs to a thread, so the node's radio and sockets stay where they are."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(action).result()


def inside(namespace: int | None, action: Callable[[], _Result]) -> _Result:
    """Do something in the namespace with this descriptor, or else in the present one."""

    def enter_and_act() -> _Result:
        if namespace is not None:
            _libc("setns", namespace, _CLONE_NEWNET)
        return action()

    return _in_thread(enter_and_act)


def _share(folder: Path) -> None:
    """As `ip netns add` does, so that other mount namespaces see what is mounted in it."""
    folder.mkdir(exist_ok=True)
    name = bytes(folder)
    try:
        _libc("mount", b"", name, None, _MS_SHARED | _MS_REC, None)
    except OSError as error:
        if error.errno != errno.EINVAL:  # it is not yet a mount point
            raise
        _libc("mount", name, name, None, _MS_BIND | _MS_REC, None)
        _libc("mount", b"", name, None, _MS_SHARED | _MS_REC, None)


def _is_of_ip_netns(path: Path) -> bool:
    """`ip netns add` mounts a namespace on a file without any permission. So did earlier releases."""
    return not stat.S_IMODE(path.lstat().st_mode)


def _make(path: Path) -> None:
    """A file that is there is never removed: another mount namespace may have a namespace on it, and would lose it."""
    ownership.leave_to_root()
    _libc("unshare", _CLONE_NEWNET)
    _mark()
    if os.path.lexists(path) and (not stat.S_ISREG(path.lstat().st_mode) or _is_of_ip_netns(path)):
        raise BadInput(
            f"{path} exists, but no network namespace can be seen on it from here. If it was made in another mount "
            f"namespace, such as outside this container, run there or set another `netns`. If it is a leftover, "
            f"run: sudo ip netns delete {shlex.quote(path.name)}"
        )
    _share(path.parent)
    with suppress(FileExistsError), path.open("x") as file:
        file.write(MARK)
    _libc("mount", b"/proc/thread-self/ns/net", bytes(path), None, _MS_BIND, None)


def _remove(path: Path) -> None:
    """One that a run made. The file beneath it goes only if a run made that too."""
    _libc("umount2", bytes(path), _MNT_DETACH)
    if _is_of_ip_netns(path) or (not _exists(path) and path.read_bytes() == MARK.encode()):
        path.unlink()


def _mark() -> None:
    with IPRoute() as kernel:
        kernel.link("set", index=_LOOPBACK, state="up", ifalias=MARK)


def _is_ours() -> bool:
    with IPRoute() as kernel:
        marked = bool(kernel.link("get", index=_LOOPBACK)[0].get("ifalias") == MARK)
    if marked:
        _mark()  # which fails without the right to use it, and such a process must not remove it either
    return marked


def _exists(path: Path) -> bool:
    """A file may have no namespace on it: after a kill at the wrong moment, or in another mount namespace."""
    return path.exists() and path.stat().st_dev == Path("/proc/self/ns/net").stat().st_dev


def as_root() -> str:
    """The present command, with the privilege."""
    return f"sudo {shlex.join([sys.executable, *sys.orig_argv[1:]])}"


@contextmanager
def held(name: str | None) -> Iterator[int | None]:
    """The namespace's descriptor, or None if no other than the present one is meant.

    It is made if it is absent. The last process to let go of a namespace that any run made removes it.
    """
    path = Path(netns.NETNS_RUN_DIR, name or "")
    if name is None or (_exists(path) and path.samefile("/proc/self/ns/net")):
        yield None
        return
    try:
        if not _exists(path):
            _in_thread(lambda: _make(path))
        descriptor = os.open(path, os.O_RDONLY)
        try:
            ours = inside(descriptor, _is_ours)
        except (OSError, NetlinkError):
            os.close(descriptor)
            raise
    except (OSError, NetlinkError) as error:
        if error.args[0] in (errno.EPERM, errno.EACCES):
            raise BadInput(f"only root may make or enter the network namespace {name}. Run: {as_root()}") from None
        raise BadInput(f"the network namespace {name} cannot be made: {error}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        yield descriptor
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        with suppress(BlockingIOError, FileNotFoundError):  # another process holds it, or has removed it
            if ours and os.path.samestat(os.fstat(descriptor), path.stat()):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _remove(path)
        os.close(descriptor)
