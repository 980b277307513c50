"""The sentences beneath a summary's tables: what was lost, what is withheld and why, and the thresholds' verdict."""

from typing import Any

from experiments import advice
from testbed.health.losses import held_channels, lost_slots
from testbed.schemes import ALONE, BASELINE

_FEW_DROPS = 20


def _certainty(summary: dict[str, Any]) -> list[str]:
    schemes = summary["schemes"]
    compared = {name: scheme for name, scheme in schemes.items() if name != BASELINE}
    if summary["traffic"]:  # it has one scheme
        return []
    if BASELINE not in schemes:
        return [f"There is no gain without {BASELINE} among the schemes."]
    if compared and schemes[BASELINE]["gain_pct"] is None:
        return [f"There is no gain: with {BASELINE}, a UE decoded no block."]
    notes = advice.no_room_to_gain(summary) if compared else []
    if notes and advice.every_block_passed(summary):  # more drops would not help
        return notes
    if needs := {name: scheme["drops_needed"] for name, scheme in compared.items() if scheme["drops_needed"]}:
        listed = ", ".join(f"{drops} for {name}" for name, drops in needs.items())
        notes.append(
            f"Too few drops differ from {BASELINE} for an interval that holds. More drops needed, roughly: "
            f"{listed}. To get them, {advice.more_drops(summary, summary['drops'] + max(needs.values()))}."
        )
    elif summary["drops"] < _FEW_DROPS and any(scheme["gain_ci95_pct"] for scheme in compared.values()):
        notes.append(f"With so few drops the intervals are rough: {advice.more_drops(summary, _FEW_DROPS)}.")
    if ALONE in schemes and len(compared) > 1:
        notes.append(
            f"The gap is the gain of {ALONE}, in which each UE is served with its neighbours silent."
            if schemes[ALONE]["gap_share_pct"] is not None
            else f"There is no share of the gap: the gain of {ALONE} has no interval that lies above 0."
        )
    return notes


def _megahertz(bands: list[list[float]]) -> str:
    return " and ".join(f"{low / 1e6:g} to {high / 1e6:g}" for low, high in bands) + " MHz"


def measuring_band(summary: dict[str, Any]) -> list[str]:
    """What the emission figures mean, if there are any."""
    if not (bands := summary["measuring_bands"]) or all(
        scheme["emission_dbc"] is None for scheme in summary["schemes"].values()
    ):
        return []
    adjacent = f" ACLR is over the worse of {_megahertz(bands['adjacent'])}." if bands["adjacent"] else ""
    return [
        f"Emission is the power of the gNB's samples from {_megahertz(bands['out_of_band'])} off the carrier, "
        f"over that from {_megahertz([bands['in_band']])}.{adjacent}"
    ]


def _transmitter(summary: dict[str, Any]) -> list[str]:
    """A log of format 3 or earlier lacks these figures."""
    schemes = summary["schemes"].values()
    if all(scheme["tx_power_db"] is None for scheme in schemes):
        return []
    notes = ["The limits are those of TS 38.104. This is no conformance test: it measures samples, before any radio."]
    if not summary["measuring_bands"]["adjacent"]:
        notes.append(f"There is no ACLR, since the adjacent channels are not sampled. {advice.rate_for_aclr(summary)}")
    return notes


def _without_interference(summary: dict[str, Any]) -> list[str]:
    gains = []
    for name, scheme in summary["schemes"].items():
        if name != BASELINE and (gain := scheme["gain_without_interference_pct"]) is not None:
            interval = scheme["gain_without_interference_ci95_pct"]
            limits = f"{interval[0]:+.2f} to {interval[1]:+.2f}" if interval else "no interval"
            gains.append(f"{gain:+.2f} % ({limits}) for {name}")
    if not (summary["interfered_slots"] and gains):
        return []
    return [
        f"Interference fell into a downlink in {summary['interfered_slots']} of the slots. "
        f"Without those downlinks the gains are {', '.join(gains)}."
    ]


def _traffic(summary: dict[str, Any]) -> list[str]:
    if not summary["traffic"]:
        return []
    note = "Goodput is over air time, and counts padding. IP throughput and latency are over wall time"
    notes = [f"{note}, so on the emulator they measure this host." if summary["emulated"] else f"{note}."]
    if summary["folded_slots"]:
        notes.append(
            f"The log keeps {summary['folded_slots']} old slots only as sums. They count in every figure but the "
            "timing, and have no rows in the CSV files."
        )
    if summary["recorded_slots"]:
        notes.append("The recording holds the users' packets, unencrypted.")
    return notes


def _warnings(summary: dict[str, Any]) -> list[str]:
    return [f"warning: {warning}" for warning in summary["warnings"]]


def _notes(summary: dict[str, Any]) -> list[str]:
    return (
        lost_slots(summary)
        + _certainty(summary)
        + _without_interference(summary)
        + measuring_band(summary)
        + _transmitter(summary)
        + held_channels(summary)
        + _traffic(summary)
        + _warnings(summary)
    )


def _place(values: dict[str, Any]) -> str:
    return "".join(f"at {key}={value}, " for key, value in values.items())


def missed_thresholds(points: list[dict[str, Any]]) -> list[str] | None:
    """Each with its point's values, if it has any. None if there is no threshold."""
    judged = [each for each in points if (each["summary"] or {}).get("thresholds")]
    missed = [_place(each["values"]) + text for each in judged for text in each["summary"]["thresholds"]["failures"]]
    return missed if judged else None


def _verdict(points: list[dict[str, Any]]) -> list[str]:
    if (missed := missed_thresholds(points)) is None:
        return []
    return [f"Threshold missed: {failure}." for failure in missed] or ["The thresholds are met."]


def notes_on_run(summary: dict[str, Any]) -> list[str]:
    return _notes(summary) + _verdict([{"values": {}, "summary": summary}])


def brief_notes(summary: dict[str, Any]) -> list[str]:
    """Only those without which the gains could mislead."""
    notes = lost_slots(summary) + _certainty(summary) + _without_interference(summary) + _warnings(summary)
    return notes + _verdict([{"values": {}, "summary": summary}])


def notes_on_sweep(points: list[dict[str, Any]]) -> list[str]:
    """A note that holds for one point alone names it."""
    done = [point for point in points if point["summary"]]
    places: dict[str, list[str]] = {}
    for point in done:
        for note in _notes(point["summary"]):
            places.setdefault(note, []).append(_place(point["values"]).removesuffix(", "))
    notes = [f"{note} ({found[0]})" if len(found) == 1 < len(done) else note for note, found in places.items()]
    if len({(each["summary"]["log_format"], each["summary"]["versions"].get("sdr-testbed")) for each in done}) > 1:
        notes.append("warning: The points come from different releases, whose receivers may differ.")
    return notes + _verdict(points)
