"""Holds a run's figures to its scenario's `[thresholds]`."""

from typing import Any


def judge(thresholds: dict[str, Any] | None, schemes: dict[str, Any]) -> dict[str, Any] | None:
    """A figure that could not be measured misses its threshold."""
    if not thresholds:
        return None
    least, most, failures = thresholds["least_goodput_bps"], thresholds["most_bler"], []
    for name in thresholds["schemes"] or schemes:
        for ue in thresholds["ues"] or schemes[name]["ues"]:
            figures = schemes[name]["ues"][ue]
            goodput = figures["goodput_bps"] or 0
            if least is not None and goodput < least:
                failures.append(f"{ue} has a goodput of {goodput:.0f} bit/s with {name}, below {least:.0f}")
            # Or a UE that was away for most of the run would pass.
            missed = figures["missed_slots"] / figures["slots"] if figures["slots"] else 1.0
            if most is not None and (lost := missed + (1 - missed) * (figures["bler"] or 0)) > most:
                counted = ", its missed slots counted as lost" * bool(missed)
                failures.append(f"{ue} has a BLER of {lost:.4g} with {name}{counted}, above {most:g}")
    return {"passed": not failures, "failures": failures}
