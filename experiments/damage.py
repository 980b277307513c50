"""When a run's figures must be marked: it has missed too many slots, or it mixes two levels."""

from fractions import Fraction
from typing import Any

MOST_MISSED = Fraction(1, 10)


def missed_share(summary: dict[str, Any]) -> Fraction:
    """Of the logged slots, on the worst of the links: any UE's uplink, or its downlink under any scheme."""
    downlinks = [ue for scheme in summary["schemes"].values() for ue in scheme["ues"].values()]
    links = [link for link in (*downlinks, *summary["uplink"].values()) if link["slots"]]
    return max((Fraction(link["missed_slots"], link["slots"]) for link in links), default=Fraction(0))


def has_level_step(summary: dict[str, Any]) -> bool:
    return any(each["cause"] == "level-step" for each in summary["findings"])


def mark(summary: dict[str, Any]) -> str:
    """For the end of a title. It is empty for a sound run."""
    if (share := missed_share(summary)) > MOST_MISSED:
        return f" (damaged: {100 * float(share):.1f} % of slots missed)"
    return " (damaged: a level step)" if has_level_step(summary) else ""
