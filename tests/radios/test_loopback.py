import threading
from contextlib import contextmanager
from itertools import permutations

import numpy as np
import pytest

from radios import wire
from radios.emulator import protocol
from radios.emulator.air import Air
from radios.emulator.config import AirConfig, LinkConfig
from radios.emulator.server import EmulatorServer
from radios.interface import Burst, RadioError
from radios.loopback import Connection, LoopbackRadio
from tests.support import noise

CONFIG = AirConfig(7.68e6, (LinkConfig(("a", "b"), (("TDL-A", 1.0),), delay_spread_s=1e-7),), 0.01, seed=3)
BURST = Burst(noise(np.random.default_rng(0), 500).astype(np.complex64), 10**12, 10**13)


@contextmanager
def emulator(address=None):
    with wire.Server() as server:
        endpoint, stop = server.bind(address or wire.LOOPBACK), threading.Event()
        thread = threading.Thread(target=EmulatorServer(server, Air(CONFIG)).serve, args=[stop.is_set])
        thread.start()
        try:
            yield endpoint.address
        finally:
            stop.set()
            thread.join()


def loopback(address, name, timeout_s):
    return LoopbackRadio(Connection(wire.Endpoint(address), name, timeout_s))


@pytest.fixture
def unserved_address():
    with wire.Server() as server:
        return server.bind().address


@pytest.mark.parametrize("order", list(permutations(["emulator", "sender", "listener"])), ids="-".join)
def test_any_order_of_starting_gives_the_same_samples(order, unserved_address):
    heard, finished = [], threading.Event()

    def serve():
        with emulator(unserved_address):
            finished.wait(20)

    def send():
        with loopback(unserved_address, "a", 20) as radio:
            radio.transmit(BURST)
            finished.wait(20)

    def listen():
        with loopback(unserved_address, "b", 20) as radio:
            heard.append(radio.receive(BURST.start_sample, 600).samples)
        finished.set()

    threads = [threading.Thread(target={"emulator": serve, "sender": send, "listener": listen}[n]) for n in order]
    for thread in threads:
        finished.wait(0.05)
        thread.start()
    for thread in threads:
        thread.join()
    direct = Air(CONFIG)
    direct.transmit("a", BURST)
    assert np.array_equal(heard[0], direct.receive("b", BURST.start_sample, 600).samples)


def test_two_emulators_take_different_loopback_ports():
    with emulator() as one, emulator() as other:
        assert one != other
        assert one.startswith("tcp://127.0.0.1:")


def test_a_time_out_names_the_missing_radio():
    with (
        emulator() as address,
        loopback(address, "b", 0.2) as radio,
        pytest.raises(RadioError, match="from a"),
    ):
        radio.receive(0, 100)


def test_a_time_out_names_the_missing_emulator(unserved_address):
    with (
        loopback(unserved_address, "b", 0.01) as radio,
        pytest.raises(RadioError, match="from the emulator"),
    ):
        radio.receive(0, 100)


def test_an_unknown_radio_is_told_which_there_are():
    with (
        emulator() as address,
        loopback(address, "c", 5) as radio,
        pytest.raises(RadioError, match="has a, b"),
    ):
        radio.receive(0, 100)


def test_a_late_burst_is_reported():
    with emulator() as address, loopback(address, "a", 5) as radio:
        radio.transmit(BURST)
        radio.transmit(Burst(BURST.samples, 5, 10))
        assert radio.transmit_faults(5) == ("late",)
        assert radio.transmit_faults(BURST.start_sample) == ()


def test_unreadable_messages_are_refused_and_the_emulator_goes_on():
    with emulator() as address:
        with wire.connect(wire.Endpoint(address), None, 5) as socket:
            for frames in ([b"?"], [b"{}", b""], [b'{"kind": "detach", "radio": "a", "version": 2}', b""]):
                socket.send_multipart(frames)
                assert socket.poll(5000)
                assert isinstance(protocol.REPLY.validate_json(socket.recv_multipart()[0]), protocol.Refused)
        with loopback(address, "a", 5) as radio:
            radio.transmit(BURST)
            assert radio.transmit_faults(BURST.start_sample) == ()
