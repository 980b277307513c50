"""Puts every missed slot down to a cause: an incident that explains it, or else the one that its fault names."""

from collections import defaultdict
from dataclasses import dataclass, field

from testbed.cell import GNB
from testbed.health.absences import Trouble, troubles
from testbed.health.causes import Finding, cause_of, counted, finding
from testbed.health.evidence import BLURRED_STEP, INTERFERED, SPUR, STEP, Evidence, Sign
from testbed.health.faults import DEAF, JAMMED, NO_DOWNLINK, NO_SYNC, NO_UPLINK, SILENT
from testbed.health.incidents import Incident
from testbed.nodes.reports import ABSENT, BEHIND, NO_REPORT, STALE, TORN

_OTHER_DETECTORS = (INTERFERED, JAMMED, SPUR, STEP, BLURRED_STEP)
_AROUND_EXCHANGES = 16  # grants are given ahead, and reports come late
_RADIO_EXCHANGES = 4  # for a fault that a radio reports, which comes with its cause
_DEEP_STEP_DB = 20.0
_MOST_QUOTED = 3
_MEANINGS = {
    ABSENT: "{node} was not in the cell",
    NO_REPORT: "Reports of {node} never reached the controller",
    BEHIND: "{node} was not ready in time",
    "late": "Bursts reached the radio of {node} after their time",
    "underflow": "The radio of {node} ran out of samples to send",
    "overflow": "The host of {node} did not take its samples in time",
    "lost": "The radio of {node} lost packets, or did not acknowledge bursts",
    "clipped": "Samples at {node} reached full scale",
    STALE: "The radio of {node} gave captures that held an earlier exchange",
    TORN: "The radio of {node} gave captures that lacked samples in their middle",
    DEAF: "Nothing arrived at the receiver of {node}, and no fade explains it",
    SILENT: "Nothing arrived from the transmitter of {node}, and no fade explains it",
    NO_SYNC: "{node} did not find bursts that arrived as strong as ever",
    NO_DOWNLINK: "No fade explains that nothing reached {node}: its receiver or the gNB's transmitter failed",
    NO_UPLINK: "No fade explains that nothing came from {node}: its transmitter or the gNB's receiver failed",
}


@dataclass
class _Case:
    """All that speaks for one cause at one node."""

    incidents: list[Incident] = field(default_factory=list)
    spells: list[Sign] = field(default_factory=list)

    @property
    def first_slot(self) -> int:
        if self.spells:
            return min([spell.first_slot for spell in self.spells] + [each.slot for each in self.incidents])
        return min(incident.slot for incident in self.incidents)

    @property
    def slots(self) -> int:
        """Spells of different faults or nodes may cover the same slots, which count once."""
        count, end = 0, 0
        for spell in sorted(self.spells, key=lambda spell: spell.first_slot):
            whole = spell.slots == spell.last_slot + 1 - spell.first_slot
            count += max(min(spell.slots, spell.last_slot + 1 - end), 0)
            if whole:
                end = max(end, spell.last_slot + 1)
        return count

    def evidence(self, node: str) -> str:
        cost = f"{counted(self.slots, 'slot')} {'was' if self.slots == 1 else 'were'} missed"
        if not self.incidents:
            kinds = dict.fromkeys(spell.kind for spell in self.spells)
            meanings = [_MEANINGS.get(kind, "{node} had a fault").format(node=node) + f" (`{kind}`)." for kind in kinds]
            return f"{' '.join(meanings)} {cost}, from slot {self.first_slot} on."
        quoted = [f"At slot {each.slot}, {each.message}." for each in self.incidents[:_MOST_QUOTED]]
        if len(self.incidents) > _MOST_QUOTED:
            quoted.append(f"It had {counted(len(self.incidents) - _MOST_QUOTED, 'more such incident')}.")
        return " ".join([*quoted, f"{cost}." if self.slots else "No slot was missed."])


def _explains(trouble: Trouble, spell: Sign) -> bool:
    """Trouble at the gNB holds up every UE. A node that is cut off or frozen also misses its deadlines."""
    if trouble.node not in (spell.node, GNB):
        return False
    if spell.kind in (ABSENT, NO_REPORT) or cause_of(spell.kind) == "slow-host":
        return True
    return spell.kind == "lost" and not trouble.passing and trouble.node == spell.node


def _explanation(spell: Sign, known: list[Trouble], reach_slots: int) -> Trouble | None:
    def rank(trouble: Trouble) -> tuple[int, bool, bool]:
        return trouble.distance(spell.first_slot, spell.last_slot), trouble.node != spell.node, trouble.passing

    nearest = min((trouble for trouble in known if _explains(trouble, spell)), key=rank, default=None)
    if nearest is None:
        return None
    if spell.kind == NO_REPORT and (nearest.node != spell.node or rank(nearest)[0]):
        return None
    if spell.kind != ABSENT and nearest.end_slot is None and spell.first_slot > nearest.first_slot + reach_slots:
        return None  # the node is evidently back
    return nearest if rank(nearest)[0] <= reach_slots else None


def _culprit(spell: Sign, evidence: Evidence, reach_slots: int) -> str:
    """A gNB that is behind sends its grants late, and so puts the UEs behind too."""
    assert spell.node
    for other in evidence.signs_of(BEHIND) if spell.kind in (BEHIND, "late") else ():
        within = other.first_slot - reach_slots <= spell.first_slot and spell.last_slot <= other.last_slot + reach_slots
        if other.node == GNB and within:
            return GNB
    return spell.node


def _follows_a_step(spell: Sign, evidence: Evidence, reach_slots: int) -> bool:
    """A link that a deep step has left too weak to be heard has not died as well."""
    if spell.kind not in (DEAF, SILENT, NO_DOWNLINK, NO_UPLINK):
        return False
    return any(
        step.node in (spell.node, None)
        and (step.value or 0.0) < -_DEEP_STEP_DB
        and step.first_slot - reach_slots <= spell.first_slot <= step.last_slot
        for step in evidence.signs_of(STEP, BLURRED_STEP)
    )


def find(evidence: Evidence) -> list[Finding]:
    """One finding for each cause at each node, however often it came."""
    known, reach_slots = troubles(evidence.incidents), _AROUND_EXCHANGES * evidence.slots_per_exchange
    radio_reach_slots = _RADIO_EXCHANGES * evidence.slots_per_exchange
    cases: dict[tuple[str, str], _Case] = defaultdict(_Case)
    for trouble in known:
        for cause, incidents in trouble.causes.items():
            cases[cause, trouble.node].incidents += incidents
    for spell in evidence.signs:
        if spell.node is None or spell.kind in _OTHER_DETECTORS or _follows_a_step(spell, evidence, reach_slots):
            continue
        of_the_radio = spell.kind not in (ABSENT, NO_REPORT, BEHIND)
        if explanation := _explanation(spell, known, radio_reach_slots if of_the_radio else reach_slots):
            cases[next(iter(explanation.causes)), explanation.node].spells.append(spell)
        else:
            cases[cause_of(spell.kind), _culprit(spell, evidence, reach_slots)].spells.append(spell)
    findings = []
    for (cause, node), case in cases.items():
        text = case.evidence(node)
        if cause == "unknown" and case.incidents:
            text += " The log does not show whether its process, its host or the network failed."
        findings.append(finding(cause, node, case.first_slot, case.slots, text))
    return findings
