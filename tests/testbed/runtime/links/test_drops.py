"""Messages that do not belong: the controller and the nodes drop them, and say whose they were and why."""

from contextlib import contextmanager
from importlib import metadata
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radios import wire
from radios.drops import MOST_NOTES, NOTE_CHARACTERS, Drops
from radios.interface import Identity
from radios.links.ends import LinkServer
from testbed.errors import RunFailed
from testbed.runtime.links import messages
from testbed.runtime.links.controller_link import Calling, ControllerLink
from testbed.runtime.links.hosts import Hosts
from testbed.runtime.links.node_links import NodeLinks
from testbed.runtime.processes.machine import LabMachine
from testbed.runtime.processes.stopping import Ending, Stopper
from testbed.runtime.session import Session
from tests.processes import free_port, wait_for
from tests.support import scenario

HELLO = messages.Hello(node="slow", release=metadata.version("sdr-testbed"), key="")


@contextmanager
def controller(in_series=False):
    """Its links, which awaits `slow` from another host, and a socket to it."""
    machine, children = LabMachine(), SimpleNamespace(deaths=lambda _=False: {})
    with LinkServer(machine.listen()) as server, wire.connect(server.listener.bind(), None, 5) as socket:
        yield NodeLinks(machine, server, children, ["slow"], Hosts(("slow",), in_series=in_series), "this"), socket


@given(st.lists(st.text(max_size=8).map(lambda text: 50 * text), max_size=3))
@settings(max_examples=25)
def test_a_flood_is_counted_whole_and_noted_in_bounds(reasons):
    drops = Drops()
    for reason in reasons + [str(number // 2) for number in range(100)]:
        drops.add("x", reason)
    assert drops.count == len(reasons) + 100 and len(set(drops.notes)) == len(drops.notes) == MOST_NOTES + 1
    assert all(note.isprintable() and len(note) <= NOTE_CHARACTERS for note in drops.notes)
    assert "only counted" in drops.notes[-1]


def test_a_node_of_an_earlier_run_neither_takes_a_seat_nor_fails_the_run():
    with controller() as (links, socket):
        for message in (HELLO, messages.Failed(node="slow", reason="its controller is gone")):
            socket.send(message.model_copy(update={"process": "old", "pid": 7}).encode("earlier"))
        socket.send(HELLO.model_copy(update={"process": "new"}).encode())
        assert links.gather(messages.Hello, ["slow"], 10)["slow"].process == "new"
        assert links.drops.count == 2
        assert links.new_drop_notes() == [
            "the controller dropped a message from slow (pid 7) at 127.0.0.1: it belongs to another run, earlier"
        ]
        assert links.new_drop_notes() == []


def test_in_a_series_a_remote_nodes_last_words_to_the_run_before_are_no_trouble():
    with controller(in_series=True) as (links, socket):
        for node in ("slow", "stranger"):
            socket.send(messages.Closed(node=node, problem=None).encode("earlier"))
        socket.send(HELLO.encode())
        links.gather(messages.Hello, ["slow"], 10)
        assert links.drops.count == 1 and "stranger" in links.drops.notes[0]


def test_a_connection_to_the_run_before_counts_as_no_reset():
    machine, address = LabMachine(), f"tcp://127.0.0.1:{free_port()}"
    link = ControllerLink(machine, Calling("slow", wire.Endpoint(address)), 0, Stopper(), 60)

    def next_message(server, kind):
        found = []

        def has_come():
            link.tend()
            if (delivery := server.receive()) and f'"{kind}"'.encode() in delivery.parts(1)[0]:
                found.append(delivery)
            return found

        wait_for(has_come, 30)
        return found[0]

    try:
        with LinkServer(machine.listen()) as earlier:
            earlier.listener.bind(address)
            next_message(earlier, "hello")
        with LinkServer(machine.listen()) as server:
            server.listener.bind(address)
            server.send(next_message(server, "hello").peer, messages.Open().encode("this"))
            link.expect(messages.Open)
            link.tend()
            link.send(messages.Closed(node="slow", problem=None))
            assert not any(messages.UPWARD.validate_json(next_message(server, "closed").parts(1)[0]).resets.values())
    finally:
        link.close(Ending(0, None), None)


def test_a_node_joins_the_first_run_that_answers_and_obeys_no_other():
    stopper = Stopper()
    with wire.Server() as server:
        link = ControllerLink(LabMachine(), Calling("slow", server.bind()), 0, stopper, 10)

        def next_heartbeat():
            while server.socket.poll(10_000):
                delivery = server.receive()
                if b'"heartbeat"' in delivery.frames[0]:
                    return delivery.peer, messages.UPWARD.validate_json(delivery.frames[0])

        try:
            peer, first = next_heartbeat()
            server.socket.send_multipart([peer, messages.Pulse().encode("this")])
            server.socket.send_multipart([peer, messages.Stop(reason="refused").encode("later")])
            wait_for(lambda: next_heartbeat()[1].drop_notes, 10)
            last = next_heartbeat()[1]
            assert (first.run, last.run, last.dropped_messages, stopper.ending) == ("", "this", 1, None)
            assert last.drop_notes == (
                f"dropped a message from {link.controller.address}: it belongs to another run, later",
            )
        finally:
            link.close(Ending(0, None), None)


@pytest.mark.parametrize(
    ("serial", "hosts", "refused"), [("", "abc", None), ("", "abb", "slow and fast"), ("1044", "abc", "gnb and slow")]
)
def test_one_serial_is_one_radio_and_one_address_is_so_only_on_one_host(serial, hosts, refused):
    lab = scenario("lab-pluto", **dict.fromkeys(("gnb.radio", "ue.slow.radio", "ue.fast.radio"), "pluto:usb:1.2.5"))
    identity = Identity("Pluto+", serial, False, {"address": "usb:1.2.5"})
    links = SimpleNamespace(
        send=lambda *_: None,
        ask=lambda _: None,
        gather=lambda kind, names, *_: {
            n: kind.model_construct(node=n, identity=identity, local=wire.Endpoint(wire.LOOPBACK)) for n in names
        },
    )
    hellos = {name: HELLO.model_copy(update={"host": host}) for name, host in zip(lab.nodes, hosts, strict=True)}
    with LinkServer(wire.Server()) as server:
        opening = Session(LabMachine(), lab, Hosts(), server).open_radios(links, hellos)
        if refused:
            with pytest.raises(RunFailed, match=f"{refused} have reached the same radio, {serial or 'usb:1.2.5'}"):
                list(opening)
        else:
            assert len(list(opening)) == 3
