"""A node's connections to the gNB and to the emulator, and what to say when one cannot be made."""

from radios import wire
from radios.links.ends import QUICK_SILENCE_S, ClientLink
from testbed.cell import EMULATOR, GNB
from testbed.runtime.links import messages
from testbed.runtime.links.control_channel import ClientEnd
from testbed.runtime.links.controller_link import ControllerLink

_PORT_KEYS = {GNB: "gnb.control_port", EMULATOR: "emulator.port"}


def problem_reaching(link: ControllerLink, server: str, client: ClientLink) -> str | None:
    """Wait for a new link's connection. Returns why there is none, if so."""
    link.watch(server, client)
    if client.await_connection(messages.CONNECT_S):
        return None
    host, port = wire.host_of(client.address), wire.port_of(client.address)
    problem = f"{link.node} cannot reach {server} at {host}:{port}"
    if wire.is_loopback(client.address):
        return problem
    return f"{problem}. If a firewall is in the way, fix that port with {_PORT_KEYS[server]}, and let it through"


def client_end(link: ControllerLink, order: messages.Connect) -> ClientEnd:
    """This node's end of the control channel, for that order's generation. It is not connected yet."""
    assert order.gnb
    client = ClientLink(link.machine, link.reachable(order.gnb), link.own_keys, QUICK_SILENCE_S)
    return ClientEnd(link.machine, link.node, order.generation, client, link.run, link.drops)
