"""The driver, through the real MultiUSRP, against an emulated device.

A test that names a public bug report holds the defence against it.
"""

import ctypes
import multiprocessing
from contextlib import contextmanager
from multiprocessing.managers import BaseManager

import numpy as np
import pytest

from radios.emulated import Devices
from radios.emulator.config import AirConfig, ClockConfig, DeviceConfig, HabitsConfig, LinkConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.interface import Burst, RadioError
from radios.settings import Settings
from radios.usrp import setup
from radios.usrp.driver import Usrp
from tests.devices import FREQUENCY, RATE, likeness, signal_frame
from tests.support import power_db

FRAME = signal_frame()
MS = RATE // 1000


class Lab:
    """The devices, in a process of their own: UHD holds this one's GIL while it waits for them."""

    def __init__(self, clock, habits):
        configs = dict.fromkeys("ab", DeviceConfig("usrp", tx_gain_db=10, habits=habits))
        cable = (LinkConfig(("a", "b"), gain=0.25),)
        self._devices = Devices(OwnClocks(AirConfig(RATE, cable, 1e-7, 1, devices=configs, clock=clock)))

    def settings(self, name, **changes):
        usual = {"frequency_hz": FREQUENCY, "sample_rate_hz": RATE, "tx_gain_db": 10}
        return Settings(self._devices.radios[name], **(usual | changes))

    def on_air(self, name):
        """The length and the gain of all that it has sent."""
        sent = self._devices.boards[name].radio.emissions
        return [(each.end - each.begin, each.gain_db) for each in sent if each.end > each.begin]

    def board(self, name, attribute):
        return getattr(self._devices.boards[name], attribute)

    def mishap(self, name, mishap):
        self._devices.boards[name].mishaps.append(mishap)

    def alter(self, name, clock_ppm=0, fixed_master_clock=False, **settings):
        board = self._devices.boards[name]
        board.settings |= settings
        board.radio.crystal.ppm, board.fixed_master_clock = clock_ppm, fixed_master_clock

    def unplug(self, name):
        self._devices.servers[name].close()


BaseManager.register("Lab", Lab)


@contextmanager
def lab(habits=None, **clock):
    with BaseManager(ctx=multiprocessing.get_context("fork")) as manager:
        yield manager.Lab(ClockConfig(**clock), habits or HabitsConfig())


@contextmanager
def opened(bench, **changes):
    with Usrp(bench.settings("a", **changes)) as sender, Usrp(bench.settings("b", **changes)) as listener:
        sender.set_rx_gain(30)
        listener.set_rx_gain(30)
        yield sender, listener


@pytest.fixture
def bench():
    with lab() as bench:
        yield bench


@pytest.fixture
def link(bench):
    with opened(bench) as link:
        yield link


def exchange(link, frame=FRAME):
    """Send a burst. Returns its start, its faults, and a capture around it."""
    sender, listener = link
    first = listener.now()
    start = sender.now() + 2 * MS
    sender.transmit(Burst(frame, start))
    return start, sender.transmit_faults(start), listener.receive(first, 5 * MS)


def arrival(capture):
    return capture.start_sample + round(place(capture))


def place(capture):
    """Where the frame starts in it, to a twentieth of a sample."""
    matches = np.abs(np.fft.ifft(np.fft.fft(capture.samples) * np.fft.fft(FRAME, len(capture.samples)).conj()))
    assert matches.max() > 0.4 * np.sum(np.abs(FRAME) ** 2)
    before, peak, after = matches[matches.argmax() - 1 :][:3]
    return float(matches.argmax() + (after - before) / (2 * (2 * peak - before - after)))


def flight(link):
    """From the sender's time for a burst to the listener's, in samples."""
    start, faults, capture = exchange(link)
    assert faults == capture.faults == ()
    return capture.start_sample - start + place(capture)


def test_bursts_land_on_their_sample_through_short_reads_gnuradio_1976_1944(link):
    offsets = set()
    for frame in (FRAME, FRAME.astype(np.complex128), np.repeat(FRAME, 2)[::2]):
        start, faults, capture = exchange(link, frame)
        assert faults == capture.faults == ()
        offsets.add(arrival(capture) - start)
    assert len(offsets) == 1


def test_times_keep_every_sample_when_the_clock_is_large_uhd_592(bench, monkeypatch):
    monkeypatch.setattr(setup, "set_time", lambda uhd, usrp, _: usrp.set_time_now(uhd.types.TimeSpec(1_800_000_000)))
    with Usrp(bench.settings("a")) as sender, Usrp(bench.settings("b")) as listener:
        listener.set_rx_gain(30)
        results = [exchange((sender, listener)) for _ in range(5)]
    assert abs(results[0][0] - 1.8e9 * 15360000.011967678) < RATE / 2  # at the nominal rate it is 1.4 s out
    assert len({arrival(capture) - start for start, _, capture in results}) == 1


def test_one_streamer_one_time_and_one_command_serve_all_captures_uhd_334_564_532_566_593_418(bench, link):
    for _ in range(10):
        exchange(link)
    streamers = ["streamer rx 1", "streamer tx 1 underflow_policy=next_burst"]
    assert list(bench.board("b", "calls")) == ["set time", *streamers, "command a"]


def test_the_stream_starts_at_a_time_and_a_late_start_is_repeated_uhd_325_642(bench):
    bench.mishap("a", "slow start")
    with Usrp(bench.settings("a")) as radio:
        assert any(radio.capture(10 * MS).faults == () for _ in range(10))
        assert list(bench.board("a", "calls"))[-3:] == ["command a", "command o", "command a"]


@pytest.mark.parametrize("mishap", ["overflow", "packet loss", "stall"])
def test_lost_samples_are_a_fault_and_timing_survives_uhd_430_121_475(bench, link, mishap):
    before = flight(link)
    first = link[1].now() + MS
    link[1].receive(first - MS, MS)
    bench.mishap("b", mishap)
    assert link[1].receive(first, 5 * MS).faults == ("overflow",)
    link[1].capture(20 * MS)
    assert abs(flight(link) - before) < 0.6  # a stream that restarts may do so between two samples


@pytest.mark.parametrize("rate", [RATE // 2, RATE, 2 * RATE])
def test_a_rate_that_the_pll_misses_by_a_hair_is_taken_and_reported(bench, rate):
    with Usrp(bench.settings("a", sample_rate_hz=rate, tx_gain_db=10.1)) as radio:
        details = radio.identity.details
        assert radio.capture(100).faults == ()
    assert details["rx_rate_hz"] == details["tx_rate_hz"] == 15360000.011967678 * (rate / RATE)
    assert (details["tx_gain_min_db"], details["tx_gain_db"], details["tx_gain_max_db"]) == (0, 10, 89.75)


def test_the_round_trip_is_the_same_on_every_grid_and_at_any_age_of_the_clock():
    """At 30 s the nominal rate is a tick out. Each restart here moves a stream by half a sample."""
    trips = []
    for age_s in (0, 30):
        with lab(age_s=age_s) as bench, opened(bench) as link:
            assert abs(link[0].now() / RATE - age_s) < 0.1
            for mishap in ("overflow", "stall", "overflow"):
                trips.append(flight(link) + flight(link[::-1]))
                bench.mishap("b", mishap)
                link[1].capture(5 * MS)
                assert any(link[1].capture(5 * MS).faults == () for _ in range(5))
            assert list(bench.board("b", "calls")).count("command a") == 2  # UHD itself mends an overflow
    assert np.abs(np.array(trips) - 2 * 6.3e-6 * RATE).max() < 0.15


def test_timed_faults_befall_one_burst_each_and_a_lost_ack_is_soon_given_up_srsran_4g_1484():
    habits = HabitsConfig(overflow_at_s=(21.05,), lost_ack_at_s=(21.07,), late_burst_at_s=(3, 21.09))
    with lab(habits, age_s=21) as bench, opened(bench) as link:
        faults, starts = [], []
        while link[0].now() < 21.11 * RATE:
            start, sent, capture = exchange(link)
            faults += sent + capture.faults
            starts.append(start)
    assert faults == ["overflow", "lost", "late"]
    assert np.diff(starts).max() < 12 * MS


def test_each_of_several_queued_bursts_gets_its_own_faults(bench, link):
    sender, listener = link
    first, start = listener.now(), sender.now() + 5 * MS
    starts = [start + n * (len(FRAME) + MS // 20) for n in range(6)]  # nearer than a lead-in
    for at, mishap in zip(starts, [None, "lost ack", None, "late burst", None, "lost ack"], strict=True):
        bench.mishap("a", mishap)
        sender.transmit(Burst(FRAME, at))
    assert sender.now() < start
    faults = {at: sender.transmit_faults(at) for at in [starts[4], *starts[:4], starts[5]]}
    assert [faults[at] for at in starts] == [(), ("lost",), (), ("late",), (), ("lost",)]
    energy = np.sum(np.abs(listener.receive(first, 10 * MS).samples) ** 2)
    assert energy == pytest.approx(5 * 0.25 * np.sum(np.abs(FRAME) ** 2), rel=0.02)


def test_a_burst_has_its_lead_in_and_keeps_its_gain_when_the_radio_is_closed(bench):
    with Usrp(bench.settings("a", tx_lead_in_us=500)) as radio:
        assert radio.least_lead_s > 1e-3
        radio.transmit(Burst(FRAME, radio.now() + 5 * MS))
    assert bench.on_air("a") == [(MS // 2 + len(FRAME) + round(20e-6 * RATE), 10)]
    assert float(bench.board("a", "settings")["tx_gain"]) == 0


def test_on_the_running_clock_a_slow_host_overflows_is_late_and_recovers():
    with lab(running=True, slowdown=4) as bench, opened(bench) as (sender, listener):
        first, start = listener.now(), sender.now() + 10 * MS
        ctypes.PyDLL(None).usleep(500_000)  # it keeps the GIL for 125 ms of the devices' time; their buffers hold 69
        sender.transmit(Burst(FRAME, start))
        assert sender.transmit_faults(start) == ("late",)
        assert listener.receive(first, 40 * MS).faults == ()
        assert listener.receive(first + 40 * MS, 80 * MS).faults == ("overflow",)

        listener.capture(10 * MS)
        first, start = listener.now(), sender.now() + 40 * MS
        sender.transmit(Burst(FRAME, start))
        assert sender.transmit_faults(start) == ()
        assert place(listener.receive(first, 80 * MS)) > 0
        asked = bench.board("a", "time_queries")
        times = [sender.now() for _ in range(1000)]
        assert times == sorted(times) and bench.board("a", "time_queries") < asked + 100
        assert abs(sender.now() - sender.capture(1).start_sample) < 30 * MS


def test_a_late_burst_is_a_fault_stays_off_the_air_and_does_not_taint_the_next(bench, link):
    bench.mishap("a", "slow send")
    _, faults, capture = exchange(link)
    assert faults == ("late",)
    assert power_db(capture.samples) < -65
    assert exchange(link)[1] == ()


def test_a_loop_has_no_gap_and_an_underflow_is_a_fault(bench, link):
    sender, listener = link
    sender.start_loop(FRAME)
    laps = listener.capture(40 * len(FRAME)).samples.reshape(40, -1)
    assert power_db(laps - laps[0]) < power_db(laps) - 35
    assert likeness(laps[0], FRAME) > 0.7
    assert sender.stop_loop() == ()
    sender.start_loop(FRAME)
    bench.mishap("a", "underflow")
    listener.capture(10 * MS)
    assert sender.stop_loop() == ("underflow",)
    assert exchange(link)[1] == ()


def test_clipping_is_a_fault_at_either_end(link):
    link[1].set_rx_gain(60)
    _, faults, capture = exchange(link, 10 * FRAME)
    assert faults == capture.faults == ("clipped",)


def test_samples_older_than_the_ring_are_not_passed_off_as_new(link):
    first = link[1].now()
    link[1].receive(first + 2 * Usrp.MEMORY_SAMPLES, 100)
    assert link[1].receive(first, 100).faults == ("overflow",)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency_hz": 9e9}, "tunes from 50 to 6000 MHz"),
        ({"tx_gain_db": 95}, "set its tx_gain_db to 89.75"),
        ({"rx_antenna": "RX9"}, "it has TX/RX, RX2"),
        ({"serial": "31AB"}, "has serial emulated-a"),
        ({"rf_channel": 1}, "has no rf_channel 1 to receive on; it has 0"),
    ],
)
def test_what_uhd_would_coerce_is_refused(bench, changes, message):
    with pytest.raises(RadioError, match=message):
        Usrp(bench.settings("a", **changes))


def test_an_n210_cannot_reach_the_rate_and_is_told_why(bench):
    bench.alter("a", master_clock="100e6", fixed_master_clock=True)
    with pytest.raises(RadioError, match=r"14285714\.29 in place of 15360000: .* master clock of 100 MHz"):
        Usrp(bench.settings("a"))


@pytest.mark.parametrize("source", ["external", "gpsdo"])
def test_a_shared_reference_removes_the_offset_and_time_is_set_on_a_pulse(bench, source):
    bench.alter("a", clock_ppm=20)
    with (
        Usrp(bench.settings("a", clock_source=source, time_source=source)) as sender,
        Usrp(bench.settings("b")) as listener,
    ):
        listener.set_rx_gain(30)
        assert sender.now() < RATE // 2
        sender.start_loop(FRAME)
        assert likeness(listener.capture(4 * len(FRAME)).samples, FRAME) > 0.7
    assert bench.board("a", "calls")[0] == "set pps"


@pytest.mark.parametrize(
    ("broken", "source", "message"),
    [
        ("ref_locked", "external", "10 MHz"),
        ("has_pps", "external", "PPS"),
        ("ref_locked", "gpsdo", "10 MHz"),
        ("has_pps", "gpsdo", 'set time_source = "internal"'),
        ("lo_locked", "internal", "cannot lock its rx oscillator"),
    ],
)
def test_a_missing_lock_is_named(bench, monkeypatch, broken, source, message):
    monkeypatch.setattr(setup, "LOCK_S", 0.2)
    bench.alter("a", **{broken: "0"})
    with pytest.raises(RadioError, match=message):
        Usrp(bench.settings("a", clock_source=source, time_source=source))


def test_without_a_gain_there_is_no_transmitter(bench):
    with (
        Usrp(bench.settings("a", tx_gain_db=None)) as radio,
        pytest.raises(RadioError, match="no tx_gain_db"),
    ):
        radio.transmit(Burst(FRAME, radio.now() + MS))
    assert "tx_lo" not in bench.board("a", "settings")


def test_a_device_that_is_absent_or_goes_is_named(bench):
    radio = Usrp(bench.settings("a"))
    bench.unplug("a")
    with pytest.raises(RadioError, match="usrp:type=emulated"), radio:
        radio.capture(100)
    with pytest.raises(RadioError, match="cannot be opened"):
        Usrp(bench.settings("a", sample_rate_hz=2 * RATE))


@pytest.mark.parametrize(("rate_hz", "master_hz"), [(11.52e6, 46.08e6), (23.04e6, 46.08e6), (61.44e6, 61.44e6)])
def test_a_burst_arrives_at_the_other_nr_rates(bench, rate_hz, master_hz):
    with opened(bench, sample_rate_hz=int(rate_hz)) as (sender, listener):
        assert sender.identity.details["master_clock_hz"] == pytest.approx(master_hz, rel=1e-7)
        first, start = listener.now(), sender.now() + int(rate_hz) // 500
        sender.transmit(Burst(FRAME, start))
        assert sender.transmit_faults(start) == ()
        assert place(listener.receive(first, int(rate_hz) // 200)) > 0
