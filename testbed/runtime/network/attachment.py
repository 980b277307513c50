"""Joins a node's port to its TUN device, and keeps that device while the node is away."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path

from testbed.cell import GNB
from testbed.errors import BadInput
from testbed.mac.ip.port import Port
from testbed.runtime.network import tun
from testbed.scenario.traffic import Network


def _clock_name() -> str:
    """The same for processes whose monotonic clocks are: those of one boot, unless a time namespace parts them."""
    marks = [Path("/proc/sys/kernel/random/boot_id"), Path("/proc/self/timens_offsets")]
    return hashlib.sha256(b"".join(each.read_bytes() for each in marks if each.exists())).hexdigest()[:8]


@contextmanager
def attached(port: Port, network: Network) -> Iterator[None]:
    """For this long the port carries the device's packets."""
    with tun.opened(network.tun, network.address, network.netns) as device, tun.watched(device, port.admit):
        port.attach(device, _clock_name())
        yield


@contextmanager
def prepared(networks: Mapping[str, Network]) -> Iterator[None]:
    """Keep the namespaces and devices of one host's nodes, so that they outlast a restart. Raises BadInput."""
    for (one, first), (other, second) in combinations(networks.items(), 2):
        if first.netns == second.netns:
            key = other if other == GNB else f"ue.{other}"
            raise BadInput(
                f"{one} and {other} are in one network namespace, where the kernel would deliver their packets "
                f"without the radio. Give one its own: --set {key}.netns=lab-{other}"
            )
    with ExitStack() as stack:
        for network in networks.values():
            stack.enter_context(tun.kept(network.tun, network.address, network.netns))
        yield
