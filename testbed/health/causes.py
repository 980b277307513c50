"""The closed list of causes, and what a finding is. `docs/health.md` has the same list."""

from dataclasses import dataclass

from testbed.health.faults import DEAF, JAMMED, SILENT
from testbed.nodes.reports import BEHIND, NO_REPORT, STALE, TORN

ADVICE = {  # by cause
    "process": "See nodes.log, and the system's log on the host of {node}.",
    "network": "Check the network between {node} and the other hosts, and prefer a cable to Wi-Fi.",
    "radio": "Check the power of the radio of {node}, and its USB or Ethernet link.",
    "refused": "Mend what the message names, and start {node} again.",
    "deaf-receiver": "Check the receive cable of {node}, and power its radio off and on.",
    "silent-transmitter": "Check the transmit cable of {node}, and power its radio off and on.",
    "stale-capture": "Give the radio of {node} a USB port of its own, and check its firmware and libiio.",
    "torn-capture": "Give the radio of {node} a USB port of its own on an idle host, or lower the sample rate.",
    "interference": "Use cables or a shielded box, or move carrier.frequency_hz.",
    "spur": "Move carrier.frequency_hz or the allocations, or find the source near {node}.",
    "level-step": "Tighten the connectors and attenuators of {node}, and repeat the run: its figures mix two levels.",
    "slow-host": "Give {node} an idle host and a faster link to its radio, or raise schedule.period_slots.",
    "clipping": "Add attenuation, or lower the rx_gain_db of {node}.",
    "weak-link": "Windows gain little where noise is the limit.",
    "poor-csi": "",  # it depends on the evidence
    "dropped-messages": "See `events` for the senders, and give every host the same release and keys.",
    "unknown": "See `events` and nodes.log, and check the host, the radio and the cables of {node}.",
}

_CAUSES_OF_FAULTS = {
    "late": "slow-host",
    BEHIND: "slow-host",
    "underflow": "slow-host",
    "overflow": "slow-host",
    "lost": "radio",
    "clipped": "clipping",
    NO_REPORT: "network",
    STALE: "stale-capture",
    TORN: "torn-capture",
    DEAF: "deaf-receiver",
    SILENT: "silent-transmitter",
    JAMMED: "interference",
}


def cause_of(word: str) -> str:
    """What a row's fault is put down to, unless other evidence explains it."""
    return _CAUSES_OF_FAULTS.get(word, "unknown")


@dataclass(frozen=True)
class Finding:
    cause: str
    node: str | None  # None where the data cannot tell
    first_slot: int | None  # None for the run as a whole
    slots: int  # that it cost or disturbed
    evidence: str  # this and the advice are whole sentences
    advice: str

    @property
    def warning(self) -> str:
        """What touched no slot needs no action."""
        return f"{self.evidence} {self.advice}".strip() if self.slots else self.evidence


def finding(cause: str, node: str | None, first_slot: int | None, slots: int, evidence: str) -> Finding:
    """With the cause's usual advice."""
    return Finding(cause, node, first_slot, slots, evidence, ADVICE[cause].format(node=node or "both ends"))


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "slot"), counted(2, "slot")
    ('1 slot', '2 slots')
    """
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
