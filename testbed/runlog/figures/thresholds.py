"""Holds a run's figures to its scenario's `[thresholds]`."""

from typing import Any

_LEAST_MEASURED = 0.5  # of the slots; the rest of a run may not be like them


def _too_few(what: str, link: dict[str, Any]) -> list[str]:
    measured = link["slots"] - link["missed_slots"]
    if measured >= _LEAST_MEASURED * link["slots"]:
        return []
    return [f"only {measured} of the {link['slots']} slots of {what} were measured, and the rest were missed"]


def _failures(thresholds: dict[str, Any], scheme: str, ue: str, figures: dict[str, Any]) -> list[str]:
    least, most, failures = thresholds["least_goodput_bps"], thresholds["most_bler"], []
    goodput = figures["goodput_bps"] or 0
    if least is not None and goodput < least:
        failures.append(f"{ue} has a goodput of {goodput:.0f} bit/s with {scheme}, below {least:.0f}")
    # Or a UE that was away for much of the run would pass.
    missed = figures["missed_slots"] / figures["slots"] if figures["slots"] else 1.0
    if most is not None and (lost := missed + (1 - missed) * (figures["bler"] or 0)) > most:
        counted = ", its missed slots counted as lost" if missed else ""
        failures.append(f"{ue} has a BLER of {lost:.4g} with {scheme}{counted}, above {most:g}")
    return failures or _too_few(f"{ue} with {scheme}", figures)


def judge(summary: dict[str, Any]) -> dict[str, Any] | None:
    """A figure that could not be measured, or only in a few of the slots, misses its threshold."""
    scenario, schemes, failures = summary["scenario"], summary["schemes"], []
    if not (thresholds := scenario.get("thresholds")):
        return None
    ues = thresholds["ues"] or list(scenario["ue"])
    for name in thresholds["schemes"] or schemes:
        for ue in ues:
            failures += _failures(thresholds, name, ue, schemes[name]["ues"][ue])
    if not failures:
        failures = [text for ue in ues for text in _too_few(f"the uplink of {ue}", summary["uplink"][ue])]
    # A cell with IP traffic is meant to be ended by hand.
    ended = summary["status"] == "complete" or (summary["status"] == "interrupted" and summary["traffic"])
    if not ended and summary["slots"] < _LEAST_MEASURED * scenario["slots"]:
        failures.append(f"the run has only {summary['slots']} of its {scenario['slots']} slots")
    return {"passed": not failures, "failures": failures}
