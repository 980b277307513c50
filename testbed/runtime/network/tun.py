"""A node's TUN device, through which the kernel hands over IP packets and takes them back."""

import errno
import fcntl
import os
import select
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from pyroute2 import IPRoute, NetlinkError

from testbed.errors import BadInput
from testbed.mac.ip.port import BACKLOG_PACKETS
from testbed.mac.ip.routing import Interface, interfaces
from testbed.runtime.network import keepers, namespace

_CLONE_DEVICE = "/dev/net/tun"
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x400454CA, 0x1, 0x1000, 0x1  # from Linux's if_tun.h and if.h
_TUNSETPERSIST, _TUNSETOWNER = 0x400454CB, 0x400454CC
_NO_LINK_LOCAL = "1"
_WATCH_S = 0.001
_WATCHED_PACKETS = 8
_Result = TypeVar("_Result")


class Tun:
    """An open device, as a port's `Device`. It never blocks."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor

    def read(self) -> bytes | None:
        try:
            return os.read(self.descriptor, 1 << 16)
        except OSError:  # nothing waits, or the user has deleted the device
            return None

    def write(self, packet: bytes) -> None:
        with suppress(OSError):  # the user has taken the device down
            os.write(self.descriptor, packet)

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1  # a port may outlast it, and the number will be used again
        os.close(descriptor)


@contextmanager
def _within(name: str, address: str, netns: str | None, set_up: Callable[[ExitStack], _Result]) -> Iterator[_Result]:
    """What `set_up` returns. It runs in the namespace, and so in the end does what it left to be undone."""
    with namespace.held(netns) as where:
        undo = ExitStack()
        try:
            try:
                result = namespace.inside(where, partial(set_up, undo))
            except (OSError, NetlinkError) as error:
                raise BadInput(_explain(error.args[0], name, address, netns)) from None
            yield result
        finally:
            with suppress(NetlinkError):  # the user has been quicker
                namespace.inside(where, undo.close)


def kept(name: str, address: str, netns: str | None) -> AbstractContextManager[None]:
    """The device exists for this long, so what its user sets on it lasts whether or not a node has it open.

    One that the user made is left as it was. Any other goes with the last process that keeps it, and gets its address
    only when it is opened, lest a script that waits for one start too early. Raises BadInput.
    """
    return _within(name, address, netns, partial(_keep, name, address))


@contextmanager
def opened(name: str, address: str, netns: str | None) -> Iterator[Tun]:
    """The device, up and with this address. One process at a time can have it open."""
    with kept(name, address, netns), _within(name, address, netns, partial(_open, name, address)) as tun:
        yield tun


def _ask(request: str, action: str, **fields: object) -> None:
    with IPRoute() as kernel:
        getattr(kernel, request)(action, **fields)


def _aliases() -> dict[str, str]:
    """Of every device in the namespace, by name."""
    with IPRoute() as kernel:
        return {link.get("ifname"): link.get("ifalias") or "" for link in kernel.get_links()}


def _attach(name: str) -> int:
    """The device's descriptor. A device that is absent is made."""
    descriptor = os.open(_CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)  # it belongs to the namespace that opens it
    try:
        fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI))
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _make(name: str, mark: str, descriptor: int) -> None:
    index = socket.if_nametoindex(name)
    _ask("link", "set", index=index, txqlen=BACKLOG_PACKETS, ifalias=mark)
    # Without a link-local address the kernel sends no packets of its own, which would count as the user's.
    with suppress(OSError):
        Path(f"/proc/sys/net/ipv6/conf/{name}/addr_gen_mode").write_text(_NO_LINK_LOCAL)
    fcntl.ioctl(descriptor, _TUNSETOWNER, os.geteuid())  # or anyone could open it while no node has
    fcntl.ioctl(descriptor, _TUNSETPERSIST, 1)  # last, so that no kill leaves a device without the mark


def _remove_unless_kept(name: str) -> None:
    if _aliases().get(name, "").startswith(namespace.MARK) and not keepers.any_of(name):
        _ask("link", "del", ifname=name)


def _keep(name: str, address: str, undo: ExitStack) -> None:
    mark, aliases = f"{namespace.MARK} for {address}", _aliases()
    if name in aliases and not aliases[name].startswith(namespace.MARK):  # the user's own
        os.close(_attach(name))
        _bring_up(name, interfaces(address), undo)
        return
    if aliases.get(name) == mark:
        _ask("link", "set", ifname=name, ifalias=mark)  # which fails without the right to use it
    for other, alias in aliases.items():
        if alias.startswith(namespace.MARK) and other != "lo" and (other, alias) != (name, mark):
            _remove_unless_kept(other)  # a killed run's, whose address and routes would be in the way
    if _aliases().get(name, mark) != mark:
        raise OSError(errno.EBUSY, "another run keeps it")
    descriptor = _attach(name)
    try:
        if aliases.get(name) != mark:
            _make(name, mark, descriptor)
        undo.callback(_remove_unless_kept, name)
        undo.enter_context(keepers.among(name))
    finally:
        os.close(descriptor)


def _open(name: str, address: str, undo: ExitStack) -> Tun:
    tun = Tun(_attach(name))
    undo.callback(tun.close)
    _bring_up(name, interfaces(address), ExitStack())  # never undone: the user's routes would go with the address
    return tun


def _bring_up(name: str, addresses: tuple[Interface, ...], undo: ExitStack) -> None:
    index = socket.if_nametoindex(name)
    with IPRoute() as kernel:
        if not kernel.link("get", index=index)[0]["flags"] & _IFF_UP:
            kernel.link("set", index=index, state="up")
            undo.callback(_ask, "link", "set", index=index, state="down")
        present = {each.get("address") for each in kernel.get_addr(index=index)}
        for each in addresses:
            if str(each.ip) not in present:
                fields = {"index": index, "address": str(each.ip), "prefixlen": each.network.prefixlen}
                # The IPv6 twin is a courtesy: a host may have no IPv6, and a user's device may lack the address.
                with suppress(*([] if each is addresses[0] else [NetlinkError])):
                    kernel.addr("add", **fields)
                    undo.callback(_ask, "addr", "del", **fields)


def _explain(code: int, name: str, address: str, netns: str | None) -> str:
    device = f"the TUN device {name}" + (f" in the namespace {netns}" if netns else "")
    if code == errno.EBUSY:
        return f"{device} is in use by another node or run. Nodes on one host each need a `netns` of their own"
    if code in (errno.ENOENT, errno.ENODEV):
        return f"IP traffic needs {_CLONE_DEVICE}, which this host lacks. Run: sudo modprobe tun"
    if code == errno.EINVAL:
        return f"{device} cannot be used: a device of another kind has that name. Set another with `tun`"
    if code not in (errno.EPERM, errno.EACCES):
        return f"{device} cannot be set up: {os.strerror(code)}"
    ip = f"sudo ip -n {netns}" if netns else "sudo ip"
    steps = [] if os.access(_CLONE_DEVICE, os.R_OK | os.W_OK) else [f"sudo chmod 666 {_CLONE_DEVICE}"]
    if name in (each for _, each in socket.if_nameindex()):
        steps.append(f"{ip} link delete {name}")
    steps.append(f"{ip} tuntap add {name} mode tun user {os.getuid()}")
    steps += [f"{ip} address add {each} dev {name}" for each in interfaces(address)]
    steps.append(f"{ip} link set {name} txqueuelen {BACKLOG_PACKETS} up")
    return f"only root may set up {device}. Run this as root, or have the device made once: {'; '.join(steps)}"


@contextmanager
def watched(tun: Tun, admit: Callable[[int], None]) -> Iterator[None]:
    """Admit packets as they come, so that their latency counts the wait for the next slot.

    The thread takes few at a time, or under a flood it would keep the interpreter from the slots.
    """
    stop = threading.Event()

    def watch() -> None:
        waiting = select.poll()
        waiting.register(tun.descriptor, select.POLLIN)
        while not stop.wait(_WATCH_S):
            if waiting.poll(100):
                admit(_WATCHED_PACKETS)

    thread = threading.Thread(target=watch, name="tun", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
