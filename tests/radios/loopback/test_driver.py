import threading
from contextlib import contextmanager
from itertools import permutations

import numpy as np
import pytest

from radios import wire
from radios.emulator import protocol
from radios.emulator.config import AirConfig, LinkConfig
from radios.emulator.server import EmulatorServer
from radios.emulator.shared_clock.air import SharedClock
from radios.interface import Burst, RadioError
from radios.links.ends import ClientLink, LinkServer
from radios.links.machine import Machine
from radios.loopback.driver import Connection, LoopbackRadio, OffAir
from tests.processes import wait_for
from tests.support import noise

CONFIG = AirConfig(7.68e6, (LinkConfig(("a", "b"), (("TDL-A", 1.0),), delay_spread_s=1e-7),), 0.01, seed=3)
BURST = Burst(noise(np.random.default_rng(0), 500).astype(np.complex64), 10**12, 10**13)


@contextmanager
def emulator(address=None, run="", served=None, hub=None):
    machine = Machine()
    with LinkServer(machine.listen()) as server:
        endpoint, stop = server.listener.bind(address or wire.LOOPBACK), threading.Event()
        emulator = EmulatorServer(machine, server, SharedClock(CONFIG), run, hub)
        if served is not None:
            served.append(emulator)

        def serve():
            while not stop.is_set():
                machine.wait([server], 0.05)
                emulator.serve()

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield endpoint.address
        finally:
            stop.set()
            thread.join()


def loopback(address, name, timeout_s, run="", generation=0):
    return LoopbackRadio(Connection(Machine(), wire.Endpoint(address), name, timeout_s, run=run), generation)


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
    direct = SharedClock(CONFIG)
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


def test_the_farewell_of_an_earlier_run_on_the_same_port_takes_no_radio_off_the_air():
    served = []
    with emulator(run="this", served=served) as address:
        loopback(address, "a", 5, "earlier").close()
        wait_for(lambda: served[0].drops.count, 10)
        with loopback(address, "a", 5, "this") as sender, loopback(address, "b", 5, "this") as listener:
            sender.transmit(BURST)
            assert np.var(listener.receive(BURST.start_sample, 500).samples) > 5 * CONFIG.noise_power
    assert served[0].drops.notes == ("dropped a message from a at 127.0.0.1: it belongs to another run, earlier",)


def test_the_farewell_of_an_earlier_generation_takes_no_radio_off_the_air():
    served = []
    with emulator(served=served) as address:
        earlier = loopback(address, "a", 5)
        served[0].plug("a", 1)
        earlier.close()
        with loopback(address, "a", 5, generation=1) as sender, loopback(address, "b", 5) as listener:
            sender.transmit(BURST)
            assert np.var(listener.receive(BURST.start_sample, 500).samples) > 5 * CONFIG.noise_power


def test_no_radio_takes_the_silence_of_a_hub_that_has_left_for_its_burst():
    with emulator(hub="a") as address, loopback(address, "b", 5) as listener:
        loopback(address, "a", 5).close()
        with pytest.raises(OffAir):
            listener.receive(0, 100)


def test_a_stop_in_the_middle_of_sending_does_not_hold_up_the_farewell(monkeypatch):
    served = []

    def cut_short(*_):
        raise KeyboardInterrupt

    with emulator(served=served) as address:
        with pytest.raises(KeyboardInterrupt), loopback(address, "a", 5) as radio, monkeypatch.context() as patch:
            patch.setattr(ClientLink, "_put", cut_short)
            radio.transmit(Burst(BURST.samples, 0))
        with loopback(address, "b", 2) as listener:
            assert len(listener.receive(1000, 100).samples) == 100  # so it knows that "a" has left
    assert served[0].drops.count == 0


def test_captures_that_were_announced_together_come_one_by_one():
    spans, direct = [(BURST.start_sample + 200 * n, 100 + n) for n in range(3)], SharedClock(CONFIG)
    direct.transmit("a", BURST)
    with emulator() as address, loopback(address, "a", 5) as sender, loopback(address, "b", 5) as listener:
        sender.transmit(BURST)
        for span in spans:
            listener.expect(*span)
        for span in spans:
            assert np.array_equal(listener.receive(*span).samples, direct.receive("b", *span).samples)
