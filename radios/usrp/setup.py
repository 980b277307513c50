"""Opens and tunes a USRP. UHD rounds or clips a setting with a warning at most, so each is read back."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from radios.deadline import Deadline
from radios.interface import RadioError
from radios.settings import Settings
from radios.usrp import arguments, library

LOCK_S = 5.0
NO_FIX = "no fix"  # in the details, of a GPSDO
_TOLERANCE_HZ = 10
# A B2xx's fractional PLL misses a rate by up to 0.015 ppm. No crystal is so good, and no divisor is so near.
_RATE_TOLERANCE = 1e-7


def slowdown(settings: Settings) -> float | None:
    """The host's seconds in each of the device's. Only an emulated device differs from 1, or has a virtual clock."""
    given = arguments.parse(settings.address)
    if given["type"] != "emulated":
        return 1.0
    return float(given["slowdown"]) if "slowdown" in given else None


def _call(usrp: Any, settings: Settings, chain: str, name: str, *values: object) -> Any:
    """Call a method of "rx" or "tx", on the radio's channel."""
    return getattr(usrp, name.format(chain))(*values, settings.rf_channel)


def check_channel(usrp: Any, settings: Settings) -> None:
    """Raise RadioError unless it has the channel, in each direction that is needed."""
    for chain, action in (("rx", "receive"), ("tx", "transmit")):
        count = getattr(usrp, f"get_{chain}_num_channels")()
        if settings.rf_channel >= count and (chain == "rx" or settings.tx_gain_db is not None):
            offered = ", ".join(map(str, range(count))) or "none"
            raise RadioError(
                f"{settings.radio} has no rf_channel {settings.rf_channel} to {action} on; it has {offered}"
            )


def details(usrp: Any, settings: Settings) -> dict[str, str | float]:
    """What the device really took. The receive gain is chosen later, so only its range is here."""
    channel = settings.rf_channel
    span = usrp.get_rx_gain_range(channel)
    found = {"master_clock_hz": usrp.get_master_clock_rate(0), "rx_gains_db": f"{span.start():g} to {span.stop():g}"}
    for chain in ("rx",) if settings.tx_gain_db is None else ("rx", "tx"):
        call = partial(_call, usrp, settings, chain)
        found |= {f"{chain}_rate_hz": call("get_{}_rate"), f"{chain}_frequency_hz": call("get_{}_freq")}
        found[f"{chain}_antenna"] = call("get_{}_antenna")
    if settings.tx_gain_db is not None:
        found["tx_gain_db"] = usrp.get_tx_gain(channel)
    if channel < usrp.get_tx_num_channels():
        span = usrp.get_tx_gain_range(channel)
        found |= {"tx_gain_min_db": span.start(), "tx_gain_max_db": span.stop()}
    found |= {"rf_channel": channel, "clock_source": usrp.get_clock_source(0), "time_source": usrp.get_time_source(0)}
    if "gpsdo" in (settings.clock_source, settings.time_source):
        found["gpsdo"] = _gps_state(usrp)
    return found


def _gps_state(usrp: Any) -> str:
    try:
        return "locked" if usrp.get_mboard_sensor("gps_locked", 0).to_bool() else NO_FIX
    except library.ERRORS:  # it has no such sensor, or its receiver has yet to say (gps_ctrl.cpp)
        return "unknown"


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
    # A GPSDO needs no fix: its oscillator is a reference without one, and a cell takes its time from the beacon.
    if settings.clock_source != "internal" and "ref_locked" in usrp.get_mboard_sensor_names(0):
        problem = f"does not lock to its {settings.clock_source} reference: check the 10 MHz signal"
        _wait(settings, lambda: usrp.get_mboard_sensor("ref_locked", 0).to_bool(), problem)


def set_time(uhd: Any, usrp: Any, settings: Settings) -> None:
    """Once, after the clock rate and before any streamer: both are upset by a change of time."""
    zero = uhd.types.TimeSpec(0.0)
    if settings.time_source == "internal":
        usrp.set_time_now(zero)
        return

    fix = "check the PPS signal"
    if settings.time_source == "gpsdo":
        fix = 'it may give no PPS until it has a fix. A cell needs none, so set time_source = "internal"'

    def await_pulse() -> None:  # times are compared as ticks: TimeSpec's own == is always false
        before = usrp.get_time_last_pps().to_ticks(1e6)
        problem = f"sees no pulse from its {settings.time_source} time_source: {fix}"
        _wait(settings, lambda: usrp.get_time_last_pps().to_ticks(1e6) != before, problem)

    await_pulse()
    usrp.set_time_next_pps(zero)
    await_pulse()


def set_gain(usrp: Any, settings: Settings, chain: str, gain_db: float) -> float:
    call = partial(_call, usrp, settings, chain)
    span = call("get_{}_gain_range")
    call("set_{}_gain", float(gain_db))
    actual = float(call("get_{}_gain"))
    settings.check(f"{chain}_gain_db", gain_db, actual, 0.51, f"; it takes {span.start():g} to {span.stop():g} dB")
    return actual


def lower_gain(usrp: Any, settings: Settings, chain: str) -> None:
    """To the least that "rx" or "tx" takes."""
    call = partial(_call, usrp, settings, chain)
    call("set_{}_gain", call("get_{}_gain_range").start())


def tune(uhd: Any, usrp: Any, settings: Settings, chain: str, frequency_hz: float) -> None:
    call = partial(_call, usrp, settings, chain)
    call("set_{}_freq", uhd.types.TuneRequest(float(frequency_hz)))
    span = call("get_{}_freq_range")
    hint = f"; it tunes from {span.start() / 1e6:g} to {span.stop() / 1e6:g} MHz"
    settings.check(f"{chain} frequency", frequency_hz, call("get_{}_freq"), _TOLERANCE_HZ, hint)
    if "lo_locked" in call("get_{}_sensor_names"):
        _wait(settings, lambda: call("get_{}_sensor", "lo_locked").to_bool(), f"cannot lock its {chain} oscillator")


def set_chain(uhd: Any, usrp: Any, settings: Settings, chain: str) -> None:
    """Rate, frequency and antenna of "rx" or "tx", at the lowest gain."""
    call = partial(_call, usrp, settings, chain)
    lower_gain(usrp, settings, chain)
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
