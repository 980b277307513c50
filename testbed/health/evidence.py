"""All that findings are made from. It stays small however long the run is."""

from dataclasses import dataclass
from typing import Any

from testbed.health.incidents import Incident

# The kinds of sign besides the words of the rows' faults.
INTERFERED = "interfered"  # its value is the share of the time for which the foreign signal was on
SPUR = "spur"  # its value is the frequency in Hz from the carrier
STEP = "step"  # its value is the change in dB
BLURRED_STEP = "blurred step"  # the same, where fading hides the exact slot


@dataclass(frozen=True)
class Sign:
    """One thing that was seen at a node, in `slots` of the slots from the first to the last."""

    kind: str
    node: str | None
    first_slot: int
    last_slot: int
    slots: int
    value: float | None = None


@dataclass(frozen=True)
class Event:
    slot: int | None
    message: str

    @property
    def sentence(self) -> str:
        return f"{self.message}." if self.slot is None else f"At slot {self.slot}, {self.message}."


@dataclass(frozen=True)
class Evidence:
    scenario: dict[str, Any]  # as it was logged, in any format
    slots: int  # so far
    signs: list[Sign]
    incidents: list[Incident]  # in the order in which they were logged
    events: list[Event]  # the incidents' messages among them
    dropped_messages: dict[str, int]  # by process
    details: dict[str, dict[str, Any]]  # by node: what its radio said of itself

    @property
    def slots_per_exchange(self) -> int:
        return int(self.scenario.get("schedule", {}).get("slots_per_exchange", 1))

    def signs_of(self, *kinds: str) -> list[Sign]:
        return [sign for sign in self.signs if sign.kind in kinds]
