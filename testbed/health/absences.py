"""Puts a node's incidents together into absences, and says what caused each."""

import re
from dataclasses import dataclass, field

from testbed.health.incidents import Incident

_RETURNS = ("rejoined", "restarted")
_PASSING = ("reset", "no report", "halted")  # the node stays in the cell
_CAUSES_OF_INCIDENTS = {
    "died": "process",
    "frozen": "process",
    "halted": "process",
    "radio": "radio",
    "refused": "refused",
    "reset": "network",
    "no report": "network",
    "garbled": "network",
}


def from_plain_event(slot: int, message: str) -> Incident | None:
    """Before format 4, an incident was logged as text alone. Only these two tell their kind for certain."""
    if died := re.match(r"(\S+) \(pid \d+\) died, .*; the run goes on without it", message):
        return Incident("died", died[1], slot, message)
    if back := re.fullmatch(r"(\S+) has rejoined", message):
        return Incident("rejoined", back[1], slot, message)
    return None


@dataclass
class Trouble:
    """One absence of a node, or an incident that it stayed in the cell through."""

    node: str
    incidents: list[Incident] = field(default_factory=list)
    end_slot: int | None = None  # the first after it; None while the node is away

    @property
    def first_slot(self) -> int:
        return min(incident.slot for incident in self.incidents)

    @property
    def passing(self) -> bool:
        return self.incidents[0].kind in _PASSING

    @property
    def causes(self) -> dict[str, list[Incident]]:
        """With the incidents that show each. The first is the one that cost the slots."""
        causes: dict[str, list[Incident]] = {}
        for incident in sorted(self.incidents, key=lambda each: (each.kind == "refused", each.slot)):
            if cause := _CAUSES_OF_INCIDENTS.get(incident.kind):
                causes.setdefault(cause, []).append(incident)
        if causes.keys() - {"refused"}:
            return causes
        kinds = {incident.kind for incident in self.incidents}
        others = [incident for incident in self.incidents if incident.kind != "refused"]
        if "restarted" in kinds or ("closed" in kinds and "rejoined" not in kinds):
            return {"process": others} | causes
        if "rejoined" in kinds and kinds & {"unreachable", "closed"}:
            return {"network": others} | causes
        return causes or {"unknown": others}

    def distance(self, first_slot: int, last_slot: int) -> int:
        """In slots, to a span of them; 0 if the two touch."""
        after = 0 if self.end_slot is None else first_slot - self.end_slot
        return max(self.first_slot - last_slot - 1, after, 0)


def troubles(incidents: list[Incident]) -> list[Trouble]:
    """An incident belongs to the absence that the node's next return ends, in whichever order they were logged."""
    found: list[Trouble] = []
    away: dict[str, Trouble] = {}
    for incident in sorted(incidents, key=lambda each: each.slot):  # those of one slot stay in their order
        if incident.kind in _PASSING:
            found.append(Trouble(incident.node, [incident], incident.slot + 1))
            continue
        if incident.node not in away:
            away[incident.node] = Trouble(incident.node)
            found.append(away[incident.node])
        away[incident.node].incidents.append(incident)
        if incident.kind in _RETURNS:
            away.pop(incident.node).end_slot = incident.slot
    return found
