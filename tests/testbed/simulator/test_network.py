"""The simulated network against ZeroMQ's own behaviour: the same tests run on both."""

from contextlib import ExitStack, closing, contextmanager

import pytest

from radios.links.machine import Machine
from radios.wire import Endpoint
from testbed.simulator.machine import Lab, SimulatedMachine
from tests import lab_network
from tests.processes import isolated, pytest_in_namespace

PORT, SILENCE_S = 5700, 0.5


class World:
    """A client and a server, which one thread drives."""

    def __init__(self, client, server, sockets):
        self.client, self.server, self._sockets = client, server, sockets
        self.deliveries, self.answers = [], []

    def listen(self, silence_s=None):
        self.listener = self._sockets.enter_context(closing(self.server.listen(silence_s)))
        self.listener.bind(f"tcp://127.0.0.1:{PORT}")

    def dial(self):
        dialer = self.client.dial(Endpoint(f"tcp://127.0.0.1:{PORT}"), None, SILENCE_S)
        self.dialer = self._sockets.enter_context(closing(dialer))

    def connect(self, silence_s=None):
        """Returns the peer as which the server knows the client."""
        self.listen(silence_s)
        self.dial()
        self.dialer.send(b"first")
        self.until(lambda: self.deliveries and self.dialer.connected)
        return self.deliveries.pop().peer

    def until(self, condition, seconds=20):
        deadline = self.client.deadline(seconds)
        while not condition():
            assert not deadline.expired()
            self.client.wait([], 0.02)
            while self.listener.waiting():
                self.deliveries.append(self.listener.receive())
            while (frame := self.dialer.receive()) is not None:
                self.answers.append(frame)

    def pause(self, seconds):
        end_s = self.client.now_s() + seconds
        self.until(lambda: self.client.now_s() > end_s)

    @property
    def frames(self):
        return [each.frames[0] for each in self.deliveries]


class RealWorld(World):
    def outage(self):
        return lab_network.firewall(f"tcp dport {PORT} drop", f"tcp sport {PORT} drop")

    def reset(self):
        return lab_network.resetting(PORT)


class SimulatedWorld(World):
    @contextmanager
    def outage(self):
        self.network.down.append("client")
        yield
        self.network.down.remove("client")

    @contextmanager
    def reset(self):
        (connection,) = self.network.connections
        connection.stuck = True
        self.network.scheduler.after(0.05, connection.hang_up)
        yield


def frames_wait_for_a_server_and_arrive_in_order(world):
    world.dial()
    for number in range(20):
        world.dialer.send(b"%d" % number)
    world.client.wait([], 0.3)
    assert world.dialer.receive() is None and not world.dialer.connected
    world.listen()
    world.until(lambda: len(world.deliveries) == 20 and world.dialer.connected)
    assert world.frames == [b"%d" % number for number in range(20)] and world.dialer.connections == 1


def a_reset_loses_what_is_under_way_and_the_client_comes_back_as_another_peer(world):
    old = world.connect()
    with world.reset():
        world.dialer.send(b"lost")
        world.until(lambda: world.dialer.connections == 2)
        world.dialer.send(b"later")
        world.until(lambda: world.deliveries)
        world.listener.send(old, b"to the old peer")
        assert world.listener.send(world.deliveries[0].peer, b"to the new peer")
        world.until(lambda: world.answers)
    assert (world.frames, world.answers) == ([b"later"], [b"to the new peer"]) and world.deliveries[0].peer != old


def a_short_outage_only_delays(world):
    world.connect()
    with world.outage():
        world.dialer.send(b"delayed")
    world.until(lambda: world.deliveries)
    assert world.frames == [b"delayed"]


def in_an_outage_only_an_end_that_asks_for_signs_of_life_hangs_up(world):
    peer = world.connect()
    with world.outage():
        world.until(lambda: not world.dialer.connected)
        world.dialer.send(b"kept")
        world.pause(2 * SILENCE_S)
        assert world.listener.send(peer, b"") and not world.deliveries
    world.until(lambda: world.deliveries and world.dialer.connected)
    assert world.frames == [b"kept"] and world.dialer.connections == 2


def a_server_that_asks_for_them_finds_its_client_gone(world):
    peer = world.connect(SILENCE_S)
    world.pause(3 * SILENCE_S)  # an idle connection stays up
    assert world.listener.send(peer, b"") and world.dialer.connections == 1
    with world.outage():
        world.until(lambda: not world.listener.send(peer, b""))


def any_server_learns_that_a_client_has_closed(world):
    peer = world.connect()
    world.dialer.close()
    deadline = world.client.deadline(20)
    while world.listener.waiting() or world.listener.send(peer, b""):
        assert not deadline.expired()
        world.client.wait([], 0.02)


each_behaviour = pytest.mark.parametrize(
    "behaviour",
    [
        frames_wait_for_a_server_and_arrive_in_order,
        a_reset_loses_what_is_under_way_and_the_client_comes_back_as_another_peer,
        a_short_outage_only_delays,
        in_an_outage_only_an_end_that_asks_for_signs_of_life_hangs_up,
        a_server_that_asks_for_them_finds_its_client_gone,
        any_server_learns_that_a_client_has_closed,
    ],
)


@each_behaviour
def test_simulated(behaviour):
    lab = Lab(1, (), 0.0)
    client, server = (SimulatedMachine(lab, name, name) for name in ("client", "server"))

    def main():
        with ExitStack() as sockets:
            world = SimulatedWorld(client, server, sockets)
            world.network = lab.network
            behaviour(world)

    lab.scheduler.start(client.own, main)
    assert lab.scheduler.run(lambda: client.own.status is not None, 100)
    for error in lab.scheduler.errors:
        raise error


@pytest.mark.slow
def test_real():
    lab_network.need_firewall()
    pytest_in_namespace(f"{__file__}::on_zeromq", PYTEST_ADDOPTS="-o python_functions=on_zeromq")


@each_behaviour
def on_zeromq(behaviour):
    assert isolated()
    with ExitStack() as sockets:
        behaviour(RealWorld(Machine(), Machine(), sockets))
