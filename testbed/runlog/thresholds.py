"""Holds a run's figures to its scenario's `[thresholds]`."""

from typing import Any


def judge(thresholds: dict[str, Any] | None, schemes: dict[str, Any]) -> dict[str, Any] | None:
    """A figure that could not be measured misses its threshold."""
    if not thresholds:
        return None
    least, most, failures = thresholds["least_goodput_bps"], thresholds["most_bler"], []
    for name in thresholds["schemes"] or schemes:
        for ue in thresholds["ues"] or schemes[name]["ues"]:
            goodput, bler = (schemes[name]["ues"][ue][key] for key in ("goodput_bps", "bler"))
            if least is not None and (goodput or 0) < least:
                failures.append(f"{ue} has a goodput of {goodput or 0:.0f} bit/s with {name}, below {least:.0f}")
            if most is not None and bler is None:
                failures.append(f"{ue} has no BLER with {name}: it received no slot")
            elif most is not None and bler > most:
                failures.append(f"{ue} has a BLER of {bler:.4g} with {name}, above {most:g}")
    return {"passed": not failures, "failures": failures}
