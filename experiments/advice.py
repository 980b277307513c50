"""What to change when a run cannot answer its question. Options are given as they are typed."""

import math
from typing import Any

from testbed.errors import BadInput
from testbed.schemes import BASELINE

_CLEAN_BLER = 0.02


def _adapts(ue: dict[str, Any]) -> bool:
    return ue["code"] == "ldpc" and not isinstance(ue.get("mcs"), int)


def _slots_for(summary: dict[str, Any], drops: int) -> int | None:
    """With link adaptation, longer runs count several channels as one drop, so it asks the scenario."""
    from testbed.scenario import resolve

    try:
        scenario = resolve(summary["scenario"])
    except BadInput:  # it may name a scheme that is not installed here
        return None
    slots = drops
    while slots < (needed := drops * scenario.model_copy(update={"slots": slots}).block_slots):
        slots = needed
    return slots


def more_drops(summary: dict[str, Any], drops: int) -> str:
    """How to get so many drops in all."""
    if summary["replay_of"]:
        return "record a longer run"
    scenario = summary["scenario"]
    if not summary["emulated"] or (slots := _slots_for(summary, drops)) is None:
        return "raise --slots"
    advice = f"run with --slots {slots}"
    # Link adaptation needs long drops to settle, and ties short ones together.
    shared = scenario.get("schedule", {}).get("slots_per_exchange", 1)
    drop_slots = summary["slots"] // drops // shared * shared
    if drop_slots and not any(map(_adapts, scenario["ue"].values())):
        advice += f", or with --set emulator.drop_slots={drop_slots}"
    return advice


def rate_for_aclr(summary: dict[str, Any]) -> str:
    """A sentence on the lowest sample rate at which the cell has an ACLR."""
    from testbed.phy.tx_quality.emission import measuring_bands
    from testbed.phy.tx_quality.nr_channels import NrChannel
    from testbed.scenario.carrier import usable_rates_hz

    bands = summary["measuring_bands"]
    low_hz, high_hz = bands["in_band"]
    channel = NrChannel((low_hz + high_hz) / 2, bands["channel_bandwidth_hz"], high_hz - low_hz, high_hz - low_hz)
    for rate_hz in usable_rates_hz(ue["spacing_hz"] for ue in summary["scenario"]["ue"].values()):
        if measuring_bands(channel, rate_hz).adjacent:
            return f"For one, run with --set carrier.sample_rate_hz={rate_hz / 1e6:g}e6."
    return "No sample rate is high enough for this cell."


def every_block_passed(summary: dict[str, Any]) -> bool:
    """Under every scheme."""
    links = [ue for scheme in summary["schemes"].values() for ue in scheme["ues"].values()]
    return all(ue["blocks"] and not ue["block_errors"] for ue in links)


def no_room_to_gain(summary: dict[str, Any]) -> list[str]:
    """A note if plain CP-OFDM already delivers all, or nearly all, that the rates allow."""
    ues = summary["scenario"]["ue"]
    blers = [ue["bler"] for ue in summary["schemes"][BASELINE]["ues"].values()]
    if any(map(_adapts, ues.values())) or None in blers or max(blers) >= _CLEAN_BLER:
        return []
    if every_block_passed(summary):
        reason = "Every block passed under every scheme, which is why they cannot differ"
        if len({scheme["air_time_s"] for scheme in summary["schemes"].values()}) > 1:
            reason += " but by their air time"
    else:
        most_pct = 100 * (math.prod(1 - bler for bler in blers) ** (-1 / len(blers)) - 1)
        reason = f"Nearly every block passes with {BASELINE}, so no scheme can gain more than {most_pct:.2f} %"
    options = [
        f"--set ue.{name}.mcs=auto" if ue["code"] == "ldpc" else f"--set ue.{name}.code=ldpc"
        for name, ue in ues.items()
    ]
    verb = "record a run" if summary["replay_of"] else "run"
    return [
        f"{reason}: the rates are fixed. To let them follow each link's quality, {verb} with {' '.join(options)}. "
        "The presets demo, trial-pluto and trial-usrp do so."
    ]
