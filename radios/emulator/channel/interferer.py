"""Foreign signals: a recording that loops, Wi-Fi packets, and a receiver's own spur."""

import math

import numpy as np

from radios.emulator.channel.fading import Complex, Real
from radios.emulator.channel.medium import Medium
from radios.emulator.config import AirConfig, FrontEndConfig, Levels


def interference(config: AirConfig, radio: str, start_sample: int, count: int) -> Complex | None:
    """Like the noise it is a function of time, so paired schemes meet the same."""
    if config.interferer is None or radio not in config.interferer.radios:
        return None
    loop = np.frombuffer(config.interferer.samples, "<c8")
    return loop[(start_sample + np.arange(count)) % len(loop)].astype(np.complex128) * math.sqrt(config.noise_power)


def wifi(
    config: AirConfig,
    medium: Medium,
    times_s: Real,
    start_sample: int,
    levels: Levels | None = None,
    started_s: float = 0,
) -> Complex | None:
    """What a radio hears of the packets at these rising times. The cell began to start at `started_s`."""
    if (packets := config.wifi) is None:
        return None
    on_air = np.zeros(len(times_s), bool)
    for at_s in packets.at_s:
        begin, end = np.searchsorted(times_s, [started_s + at_s, started_s + at_s + packets.packet_s])
        on_air[begin:end] = True
    if packets.duty:  # time is cut into packets' lengths, and a draw tells whether each holds one
        places = np.floor(times_s / packets.packet_s).astype(np.int64)
        taken = medium.uniform("wifi", int(places[0]), int(places[-1] - places[0]) + 1) < packets.duty
        on_air |= taken[places - places[0]]
    if not on_air.any():
        return None
    power_db = packets.power_db
    if packets.power_dbm is not None and levels:
        power_db = packets.power_dbm - levels.noise_dbm(config.sample_rate_hz)
    assert power_db is not None
    return on_air * medium.noise("wifi", start_sample, len(times_s)).astype(np.complex128) * 10 ** (power_db / 20)


def spur(config: AirConfig, frontend: FrontEndConfig, start_sample: int, count: int) -> Complex | None:
    """A steady tone, which the receiver's own clock makes."""
    if frontend.spur_hz is None:
        return None
    step = frontend.spur_hz / config.sample_rate_hz
    cycles = (step * start_sample) % 1 + step * np.arange(count)
    tone: Complex = np.exp(2j * np.pi * cycles).astype(np.complex128)
    return math.sqrt(config.noise_power * 10 ** (frontend.spur_db / 10)) * tone
