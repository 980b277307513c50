"""When a run has missed so many slots that its figures must be marked."""

from fractions import Fraction
from typing import Any

MOST_MISSED = Fraction(1, 10)


def missed_share(summary: dict[str, Any]) -> Fraction:
    """Of the logged slots, on the worst of the links: any UE's uplink, or its downlink under any scheme."""
    downlinks = [ue for scheme in summary["schemes"].values() for ue in scheme["ues"].values()]
    links = [link for link in (*downlinks, *summary["uplink"].values()) if link["slots"]]
    return max((Fraction(link["missed_slots"], link["slots"]) for link in links), default=Fraction(0))


def mark(summary: dict[str, Any]) -> str:
    """For the end of a title. It is empty for a sound run."""
    share = missed_share(summary)
    return f" (damaged: {100 * float(share):.1f} % of slots missed)" if share > MOST_MISSED else ""
