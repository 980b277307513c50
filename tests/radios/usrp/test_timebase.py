"""The driver's estimate of a device's time, on clocks that the test moves."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from radios.usrp.timebase import Timebase

RATE = 15_360_000
PACKET_S = 0.002


class Stamp(int):
    def to_ticks(self, _):
        return int(self)


class Bench:
    """A device, and a host whose clocks gain these shares on it."""

    def __init__(self, monkeypatch, slew, crystal):
        self.time_s, self.queries = 0.0, 0
        clocks = {time.CLOCK_MONOTONIC_RAW: 1 + crystal, time.CLOCK_MONOTONIC: (1 + crystal) * (1 + slew)}
        monkeypatch.setattr(time, "clock_gettime", lambda clock: clocks[clock] * self.time_s)
        monkeypatch.setattr(time, "monotonic", lambda: time.clock_gettime(time.CLOCK_MONOTONIC))

    def get_master_clock_rate(self, _):
        return RATE

    get_rx_rate = get_master_clock_rate

    def get_time_now(self):
        self.queries += 1
        return Stamp(self.time_s * RATE)


def errors_s(bench, delays_s):
    """By how much `now` is ahead of the device, a millisecond after each packet has come with its delay."""
    timebase = Timebase(SimpleNamespace(types=SimpleNamespace(TimeSpec=None)), bench, 0, 1.0)
    count, errors = round(PACKET_S * RATE), []
    for packet, delay_s in enumerate(delays_s):
        bench.time_s = max(bench.time_s, (packet + 1) * PACKET_S + delay_s)
        timebase.follow(Stamp(packet * count), count)
        bench.time_s += 1e-3
        errors.append(timebase.now() / RATE - bench.time_s)
    return np.array(errors)


@pytest.mark.parametrize("slew", [-0.083, 0, 500e-6, 0.083])
@pytest.mark.parametrize("crystal", [-100e-6, 100e-6])
def test_ntp_and_the_crystals_do_not_move_the_time_and_packets_spare_the_round_trips(monkeypatch, slew, crystal):
    bench = Bench(monkeypatch, slew, crystal)
    errors = errors_s(bench, 1e-4 + np.random.default_rng(0).exponential(1e-4, 5000))
    assert np.abs(errors[10:]).max() < 0.25e-3 and bench.queries < 3


@pytest.mark.parametrize("crystal", [-0.01, 0.002, 0.01])
def test_a_host_whose_crystal_is_far_out_is_anchored_to_the_device_again_and_again(monkeypatch, crystal):
    errors = errors_s(Bench(monkeypatch, 0, crystal), np.full(5000, 1e-4))
    assert np.abs(errors).max() < 1e-3  # without an anchor it would end 20 to 100 ms out


def test_a_backlog_of_packets_does_not_put_the_time_back(monkeypatch):
    delays_s = np.full(500, 1e-4)
    delays_s[100] = 0.2
    assert np.abs(errors_s(Bench(monkeypatch, 0, 0), delays_s)).max() < 0.3e-3
