"""The table of detectors. Each is a function from the evidence to findings."""

from collections.abc import Callable

from testbed.health import air, missed
from testbed.health.causes import Finding, finding
from testbed.health.evidence import Evidence
from testbed.health.levels import weak_links

_MOST_EVENTS = 10


def _dropped_messages(evidence: Evidence) -> list[Finding]:
    return [
        finding("dropped-messages", name, None, 0, f"{name} dropped {count} malformed or foreign messages.")
        for name, count in evidence.dropped_messages.items()
        if count
    ]


_DETECTORS: tuple[Callable[[Evidence], list[Finding]], ...] = (
    missed.find,
    air.interference,
    air.spurs,
    air.level_steps,
    weak_links.find,
    _dropped_messages,
)


def find(evidence: Evidence) -> list[Finding]:
    """Those that touched the most slots come first. `poor_csi` adds to them, from a summary's figures."""
    return sorted((each for detector in _DETECTORS for each in detector(evidence)), key=lambda each: -each.slots)


def warnings(findings: list[Finding], evidence: Evidence) -> list[str]:
    """The findings' sentences, and then the first events that none of them quotes."""
    sentences = [event.sentence for event in evidence.events]
    others = [sentence for sentence in sentences if not any(sentence in each.evidence for each in findings)]
    if len(others) > _MOST_EVENTS:
        others[_MOST_EVENTS:] = [f"{len(others) - _MOST_EVENTS} more are under `events` in the JSON."]
    return [each.warning for each in findings] + others
