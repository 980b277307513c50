"""The driver against the habits of other USRPs than a B200, and against UHD's errors."""

import numpy as np
import pytest

from radios.emulator.config import HabitsConfig
from radios.interface import Burst, RadioError
from radios.usrp.descriptor import DRIVER
from radios.usrp.driver import Usrp
from tests.devices import likeness, signal_frame
from tests.support import power_db
from tests.usrp.driver import FRAME, MS, exchange, flight, lab, opened

N310_BUFFER = HabitsConfig(transmit_buffer_samples=65_536)
RUNNING = {"running": True, "slowdown": 8}


def test_bursts_larger_than_the_transmit_buffer_are_queued_at_once_and_arrive_whole():
    frame = signal_frame(10 * MS)
    with lab(N310_BUFFER, **RUNNING) as bench, opened(bench) as (sender, listener):
        first, start = listener.now(), sender.now() + 60 * MS
        starts = start, start + 11 * MS
        for at in starts:
            sender.transmit(Burst(frame, at))
        assert sender.now() < start
        assert [sender.transmit_faults(at) for at in starts] == [(), ()]
        capture = listener.receive(first + 50 * MS, 60 * MS)
    assert capture.faults == ()
    matches = np.abs(np.fft.ifft(np.fft.fft(capture.samples) * np.fft.fft(frame, 60 * MS).conj()))
    peak = int(matches.argmax())
    other = max(matches[peak - 11 * MS], matches[(peak + 11 * MS) % len(matches)])
    assert other > 0.9 * matches[peak] > 0.4 * np.sum(np.abs(frame) ** 2)
    assert np.sum(np.abs(capture.samples) ** 2) == pytest.approx(2 * 0.25 * np.sum(np.abs(frame) ** 2), rel=0.02)


def test_the_emulated_send_blocks_until_a_small_buffer_has_drained():
    with lab(N310_BUFFER, **RUNNING) as bench, Usrp(bench.settings("a")) as radio:
        start = radio.now() + 40 * MS
        radio.transmit(Burst(signal_frame(10 * MS), start))
        radio.receive(start - 30 * MS, 1)
        taken, asked = sum(length for length, _ in bench.on_air("a")), radio.now()
        assert asked < start and taken < 10 * MS


def test_a_burst_that_overlaps_one_in_the_queue_is_late_and_stays_off_the_air():
    with lab(N310_BUFFER, **RUNNING) as bench, opened(bench) as (sender, listener):
        first, start = listener.now(), sender.now() + 40 * MS
        sender.transmit(Burst(signal_frame(8 * MS), start))
        sender.transmit(Burst(signal_frame(8 * MS), start + 4 * MS))
        assert [sender.transmit_faults(at) for at in (start, start + 4 * MS)] == [(), ("late",)]
        energy = np.sum(np.abs(listener.receive(first + 20 * MS, 60 * MS).samples) ** 2)
    assert energy == pytest.approx(0.25 * np.sum(np.abs(signal_frame(8 * MS)) ** 2), rel=0.03)


@pytest.mark.parametrize("clock", [{}, RUNNING], ids=["virtual", "running"])
@pytest.mark.parametrize("pause_ms", [50, 150])
def test_a_pause_after_an_overflow_costs_only_its_own_samples(clock, pause_ms):
    with lab(HabitsConfig(overflow_pause_s=pause_ms / 1000), **clock) as bench, Usrp(bench.settings("a")) as radio:
        first = radio.capture(MS).start_sample
        bench.mishap("a", "overflow")
        lost, waited = [], []
        for start in range(first, first + (pause_ms + 60) * MS, 2 * MS):
            if radio.receive(start, 2 * MS).faults:
                lost.append(start)
                waited.append(radio.now() - start)
        commands = list(bench.board("a", "calls")).count("command a")
    assert pause_ms <= 2 * len(lost) <= pause_ms + 10 and lost[-1] - lost[0] == (len(lost) - 1) * 2 * MS
    assert np.median(waited) < 15 * MS  # it gives each capture up as its time passes, and not at the pause's end
    assert commands == (1 if pause_ms == 50 else 2)  # it leaves the usual restart to UHD


def test_the_second_channel_carries_bursts_and_the_first_is_left_alone():
    with lab(HabitsConfig(two_channels=True)) as bench:
        with opened(bench, rf_channel=1) as link:
            assert link[0].identity.details["rf_channel"] == 1
            _, faults, capture = exchange(link)
            settings = bench.board("a", "settings")
        assert float(bench.board("a", "settings")["tx_gain@1"]) == 0
        assert bench.board("a", "channels") == {"rx": 1, "tx": 1}
    assert faults == capture.faults == ()
    assert np.sum(np.abs(capture.samples) ** 2) == pytest.approx(0.25 * np.sum(np.abs(FRAME) ** 2), rel=0.05)
    assert [float(settings[f"{chain}_gain@1"]) for chain in ("tx", "rx")] == [10, 30]
    assert not {"tx_gain", "rx_gain"} & settings.keys()


@pytest.mark.parametrize(("gpsdo", "state", "cautions"), [("locked", "locked", 0), ("unlocked", "no fix", 1)])
def test_a_gpsdo_is_a_reference_with_or_without_a_fix(gpsdo, state, cautions):
    with lab(HabitsConfig(gpsdo=gpsdo)) as bench:
        bench.alter("a", clock_ppm=20)
        with Usrp(bench.settings("a", clock_source="gpsdo")) as sender, Usrp(bench.settings("b")) as listener:
            listener.set_rx_gain(30)
            sender.start_loop(FRAME)
            assert likeness(listener.capture(4 * len(FRAME)).samples, FRAME) > 0.7
    assert sender.identity.details["gpsdo"] == state
    assert len(DRIVER.cautions(sender.identity.details)) == cautions


@pytest.mark.parametrize("call", ["get", "set", "receive", "send", "event"])
def test_a_passing_error_is_a_radio_error_and_the_radio_opens_again_in_the_same_process(call):
    with lab() as bench, Usrp(bench.settings("b")) as peer:
        peer.set_rx_gain(30)
        with pytest.raises(RadioError, match="passing error") as kept, Usrp(bench.settings("a")) as radio:
            bench.mishap("a", f"{call} error")
            for _ in range(3):
                radio.set_rx_gain(30)
                exchange((radio, peer))
                radio.capture(MS)
        assert float(bench.board("a", "settings")["tx_gain"]) == 0 and bench.board("a", "calls")[-1] == "command o"
        with pytest.raises(RadioError, match="has been closed"):
            radio.now()
        with Usrp(bench.settings("a")) as again:  # while the error, and with it the old driver, is still held
            again.set_rx_gain(30)
            trip = flight((again, peer)) + flight((peer, again))
    assert kept.value and abs(trip - 2 * 6.3e-3 * MS) < 0.15


def test_an_error_in_a_loop_is_a_radio_error_and_leaves_the_transmitter_quiet():
    with lab() as bench, Usrp(bench.settings("b")) as peer:
        peer.set_rx_gain(30)
        with pytest.raises(RadioError, match="passing error"), Usrp(bench.settings("a")) as radio:
            radio.start_loop(FRAME)
            bench.mishap("a", "send error")
            for _ in range(20):
                peer.capture(5 * MS)
                radio.now()
        peer.capture(10 * MS)
        assert power_db(peer.capture(MS).samples) < -65


def test_a_schedule_that_was_abandoned_leaves_nothing_behind_for_the_next():
    with lab() as bench, opened(bench) as link:
        sender, listener = link
        before, start = flight(link), sender.now() + 2 * MS
        bench.mishap("a", "late burst")
        for at in (start, start + MS):
            sender.transmit(Burst(FRAME, at))
            listener.expect(listener.now() + 500 * MS, MS)
        sender.capture(5 * MS)
        assert flight(link) == pytest.approx(before, abs=0.1)
