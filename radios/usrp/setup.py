"""Opens and tunes a USRP. UHD rounds or clips a setting with a warning at most, so each is read back."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from radios.deadline import Deadline
from radios.interface import RadioError
from radios.settings import Settings
from radios.usrp import arguments

LOCK_S = 5.0
_TOLERANCE_HZ = 10
# A B2xx's fractional PLL misses a rate by up to 0.015 ppm. No crystal is so good, and no divisor is so near.
_RATE_TOLERANCE = 1e-7


def slowdown(settings: Settings) -> float | None:
    """The host's seconds in each of the device's. Only an emulated device differs from 1, or has a virtual clock."""
    given = arguments.parse(settings.address)
    if given["type"] != "emulated":
        return 1.0
    return float(given["slowdown"]) if "slowdown" in given else None


def details(usrp: Any, settings: Settings) -> dict[str, str | float]:
    """What the device really took. The receive gain is chosen later, so only its range is here."""
    span = usrp.get_rx_gain_range(0)
    found = {"master_clock_hz": usrp.get_master_clock_rate(0), "rx_gains_db": f"{span.start():g} to {span.stop():g}"}
    for chain in ("rx",) if settings.tx_gain_db is None else ("rx", "tx"):
        call = partial(_call, usrp, chain)
        found |= {f"{chain}_rate_hz": call("get_{}_rate"), f"{chain}_frequency_hz": call("get_{}_freq")}
        found[f"{chain}_antenna"] = call("get_{}_antenna")
    if settings.tx_gain_db is not None:
        found["tx_gain_db"] = usrp.get_tx_gain(0)
    if usrp.get_tx_num_channels():
        span = usrp.get_tx_gain_range(0)
        found |= {"tx_gain_min_db": span.start(), "tx_gain_max_db": span.stop()}
    return found


def _wait(settings: Settings, done: Callable[[], bool], problem: str) -> None:
    deadline = Deadline(LOCK_S * (slowdown(settings) or 1))
    while not done():
        if deadline.expired():
            raise RadioError(f"{settings.radio} {problem}")
        time.sleep(0.05)


def set_references(usrp: Any, settings: Settings) -> None:
    for kind, source in (("clock", settings.clock_source), ("time", settings.time_source)):
        if source not in (offered := getattr(usrp, f"get_{kind}_sources")(0)):
            raise RadioError(f"{settings.radio} has no {kind}_source {source}; it has {', '.join(offered)}")
        getattr(usrp, f"set_{kind}_source")(source, 0)
    if (usrp.get_clock_source(0), usrp.get_time_source(0)) != (settings.clock_source, settings.time_source):
        raise RadioError(f"{settings.radio} cannot take this clock_source and time_source together")

    # A sensor is true as an object even when unlocked, and asking for an absent one raises.
    sensors = usrp.get_mboard_sensor_names(0)
    if "gpsdo" in (settings.clock_source, settings.time_source) and "gps_locked" in sensors:
        problem = "has no GPS lock: check the antenna, and allow some minutes after power-on"
        _wait(settings, lambda: usrp.get_mboard_sensor("gps_locked", 0).to_bool(), problem)
    if settings.clock_source != "internal" and "ref_locked" in sensors:
        problem = f"does not lock to its {settings.clock_source} reference: check the 10 MHz signal"
        _wait(settings, lambda: usrp.get_mboard_sensor("ref_locked", 0).to_bool(), problem)


def set_time(uhd: Any, usrp: Any, settings: Settings) -> None:
    """Once, after the clock rate and before any streamer: both are upset by a change of time."""
    zero = uhd.types.TimeSpec(0.0)
    if settings.time_source == "internal":
        usrp.set_time_now(zero)
        return

    def await_pulse() -> None:  # times are compared as ticks: TimeSpec's own == is always false
        before = usrp.get_time_last_pps().to_ticks(1e6)
        problem = f"sees no pulse from its {settings.time_source} time_source: check the PPS signal"
        _wait(settings, lambda: usrp.get_time_last_pps().to_ticks(1e6) != before, problem)

    await_pulse()
    usrp.set_time_next_pps(zero)
    await_pulse()


def set_gain(usrp: Any, settings: Settings, chain: str, gain_db: float) -> float:
    span = getattr(usrp, f"get_{chain}_gain_range")(0)
    getattr(usrp, f"set_{chain}_gain")(float(gain_db), 0)
    actual = float(getattr(usrp, f"get_{chain}_gain")(0))
    settings.check(f"{chain}_gain_db", gain_db, actual, 0.51, f"; it takes {span.start():g} to {span.stop():g} dB")
    return actual


def _call(usrp: Any, chain: str, name: str, *values: object) -> Any:
    return getattr(usrp, name.format(chain))(*values, 0)


def tune(uhd: Any, usrp: Any, settings: Settings, chain: str, frequency_hz: float) -> None:
    call = partial(_call, usrp, chain)
    call("set_{}_freq", uhd.types.TuneRequest(float(frequency_hz)))
    span = call("get_{}_freq_range")
    hint = f"; it tunes from {span.start() / 1e6:g} to {span.stop() / 1e6:g} MHz"
    settings.check(f"{chain} frequency", frequency_hz, call("get_{}_freq"), _TOLERANCE_HZ, hint)
    if "lo_locked" in call("get_{}_sensor_names"):
        _wait(settings, lambda: call("get_{}_sensor", "lo_locked").to_bool(), f"cannot lock its {chain} oscillator")


def set_chain(uhd: Any, usrp: Any, settings: Settings, chain: str) -> None:
    """Rate, frequency and antenna of "rx" or "tx", at the lowest gain."""
    call = partial(_call, usrp, chain)
    call("set_{}_gain", call("get_{}_gain_range").start())
    call("set_{}_rate", float(settings.sample_rate_hz))
    hint = (
        f": it can only divide its master clock of {usrp.get_master_clock_rate(0) / 1e6:g} MHz. "
        "Add a master_clock_rate that is a multiple of the rate; an N200 or N210 has none"
    )
    tolerance_hz = _RATE_TOLERANCE * settings.sample_rate_hz
    settings.check(f"{chain} sample rate", settings.sample_rate_hz, call("get_{}_rate"), tolerance_hz, hint)

    tune(uhd, usrp, settings, chain, settings.frequency_hz)

    # One antenna for both directions keeps the channel reciprocal. The X410 calls its port TX/RX0.
    offered = call("get_{}_antennas")
    wanted = settings.rx_antenna if chain == "rx" else None
    antenna = wanted or next((name for name in offered if name.startswith("TX/RX")), call("get_{}_antenna"))
    if antenna in offered:
        call("set_{}_antenna", antenna)
    if call("get_{}_antenna") != antenna:
        raise RadioError(f"{settings.radio} cannot use the antenna {antenna}; it has {', '.join(offered)}")
