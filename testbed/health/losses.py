"""Notes on a summary that are no findings: how lost slots count, and why the gNB held its channels."""

from typing import Any

_HOLDS = {  # by the reason in the log
    "no phase": "in the phased schedule, uplinks start at unknown times and share no phase",
    "few uplinks": "it had too few uplinks in a row to judge by, and they must come within 50 ms of each other",
    "unforeseen": "it foresaw less than half of each next uplink, as when a channel or a carrier moves within a period",
    "no better": "predicting foresaw the uplinks little better than holding did",
}


def lost_slots(summary: dict[str, Any]) -> list[str]:
    schemes = summary["schemes"]
    notes = [f'{count} of the slots had the fault "{fault}".' for fault, count in summary["faults"].items()]
    if len(schemes) > 1 and any(ue["missed_slots"] for scheme in schemes.values() for ue in scheme["ues"].values()):
        notes.append("Goodput counts a missed slot as zero. A gain leaves it out, for both of its schemes.")
    return notes + [
        f"{ue} was in outage in {count} of the slots: it heard no beacon, and those blocks count as errors."
        for ue, count in summary["outages"].items()
    ]


def held_channels(summary: dict[str, Any]) -> list[str]:
    notes = []
    for ue, shares in summary["prediction"].items():
        note = f"The gNB predicted the channel of {ue} for {100 * shares.get('predicted', 0):.0f} % of its downlinks."
        if reason := next((key for key in shares if key in _HOLDS), None):
            note += f" It held the last uplink for the rest, mostly because {_HOLDS[reason]}."
        notes.append(note)
    return notes
