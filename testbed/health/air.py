"""Findings on what the receivers heard besides the cell, and on levels that stepped."""

from testbed.cell import GNB
from testbed.health.causes import Finding, counted, finding
from testbed.health.evidence import BLURRED_STEP, INTERFERED, SPUR, STEP, Evidence
from testbed.health.faults import JAMMED


def interference(evidence: Evidence) -> list[Finding]:
    findings = []
    for sign in evidence.signs_of(INTERFERED):
        slots = counted(sign.slots, "slot")
        text = f"From slot {sign.first_slot} on, a foreign signal fell into {slots} at {sign.node}."
        if sign.value:
            text += f" Over the run its duty was {round(100 * sign.value, 0 if sign.value > 0.02 else 2):g} %."
        if missed := sum(spell.slots for spell in evidence.signs_of(JAMMED) if spell.node == sign.node):
            text += f" In {missed} of them it clipped the receiver or hid the burst, and they count as missed."
        findings.append(finding("interference", sign.node, sign.first_slot, sign.slots, text))
    return findings


def spurs(evidence: Evidence) -> list[Finding]:
    findings, carrier_hz = [], evidence.scenario["carrier"]["frequency_hz"]
    for node in dict.fromkeys(sign.node for sign in evidence.signs_of(SPUR)):
        signs = [sign for sign in evidence.signs_of(SPUR) if sign.node == node]
        offsets_hz = sorted(sign.value or 0.0 for sign in signs)
        tones = [f"{hz / 1e6:+.3f} MHz from the carrier ({(carrier_hz + hz) / 1e6:.3f} MHz)" for hz in offsets_hz]
        text = f"The receiver of {node} hears a steady tone at {', and one at '.join(tones)}."
        first_slot, slots = min(sign.first_slot for sign in signs), max(sign.slots for sign in signs)
        findings.append(finding("spur", node, first_slot, slots, text))
    return findings


def level_steps(evidence: Evidence) -> list[Finding]:
    findings = []
    for sign in sorted(evidence.signs_of(STEP, BLURRED_STEP), key=lambda sign: sign.first_slot):
        change_db = sign.value or 0.0
        when = f"At slot {sign.first_slot}" if sign.kind == STEP else f"At about slot {sign.first_slot}"
        links = {GNB: "every UE's link", None: "a link"}.get(sign.node, f"the link of {sign.node}")
        size = f"{abs(change_db):.0f} dB" if sign.kind == STEP else f"roughly {abs(change_db):.0f} dB"
        text = f"{when}, the level on {links} {'rose' if change_db > 0 else 'fell'} by {size} and stayed there."
        if sign.node is None:
            text += " No other link shows at which end."
        findings.append(finding("level-step", sign.node, sign.first_slot, sign.slots, text))
    return findings
