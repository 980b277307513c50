"""A run's timing as lines of text, which say whose clock it is on."""

from typing import Any

from radios.drivers import driver_of
from radios.settings import is_emulated


def _ms(seconds: float | None) -> str:
    return "-" if seconds is None else f"{1e3 * seconds:.2f}"


def _clock(scenario: dict[str, Any]) -> str:
    """The gNB's, on which the summary's `timing` is."""
    radio, emulator = scenario["gnb"]["radio"], scenario["emulator"]
    if not driver_of(radio).has_timestamps or not is_emulated(radio):
        return "wall time"
    if emulator.get("clock") != "running":
        return "the emulator's virtual time"
    return "wall time" if emulator["slowdown"] == 1 else f"the emulator's time, slowed {emulator['slowdown']:g} times"


def _wall_time_share(summary: dict[str, Any]) -> float:
    """The downlinks' air time over the run's wall time. With IP traffic there is one scheme, so one turn."""
    timing = summary["timing"]
    air_s_per_slot = timing["on_air_share"] * timing["mean_period_s"] / timing["slots_per_exchange"]
    return float(air_s_per_slot * summary["slots"] / summary["wall_s"])


def lines(summary: dict[str, Any]) -> list[str]:
    """For a summary that has `timing`."""
    timing = summary["timing"]
    found = [
        f"in {_clock(summary['scenario'])}, "
        f"period: {_ms(timing['period_s'])} ms (mean {_ms(timing['mean_period_s'])}), "
        f"on air: {100 * timing['on_air_share']:.1f} %, channels' age: {_ms(timing['csi_age_s'])} ms"
    ]
    if summary["traffic"] and summary["wall_s"]:
        found.append(
            f"on air for {100 * _wall_time_share(summary):.2f} % of the wall time that the IP figures are over"
        )
    slacks = [
        f"{node} {_ms(each['median'])} ({_ms(each['least'])})" for node, each in timing["slack_s"].items() if each
    ]
    if slacks:
        found.append(f"slack in ms, median (least): {', '.join(slacks)}")
    return found
