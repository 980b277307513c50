"""Tells a connection that the network broke from one that was given up because a process stood still."""

from dataclasses import dataclass

from radios.links.ends import QUICK_SILENCE_S
from radios.links.machine import Machine
from testbed.cell import CONTROLLER

_NEAR_S = 2.0  # a process tells of its freeze within so long of the reset that this caused
_RECONNECTING_S = 5.0  # after a freeze, until the connections that it broke have been made again and reported


@dataclass(frozen=True)
class Reset:
    """A node's connection to a server has been made again."""

    node: str
    server: str


class Resets:
    """A long computation can look like a freeze, so a freeze means something only beside a broken connection."""

    def __init__(self, machine: Machine) -> None:
        self._now_s = machine.now_s
        self._looked_s = self._now_s()
        self._thawed_s: dict[str, float] = {}
        self._new: dict[Reset, float] = {}
        self._halts_s: dict[str, float] = {}  # by node, of those that are yet to be told
        self._own_halt_s = 0.0  # the controller's last

    def add(self, reset: Reset) -> None:
        self._new.setdefault(reset, self._now_s())

    def add_freeze(self, node: str) -> None:
        """This node has just said that it did not run for a while."""
        self._thawed_s[node] = self._now_s()

    def add_halt(self, node: str, seconds: float) -> None:
        """This node has just said that it was stopped for so long."""
        self._halts_s[node] = self._halts_s.get(node, 0.0) + seconds

    def take_halts(self) -> dict[str, float]:
        """The seconds by node, since the last call."""
        halts_s, self._halts_s = self._halts_s, {}
        return halts_s

    def recent_own_halt_s(self) -> float:
        """For how long the controller has just stood still, if it has."""
        return self._own_halt_s if self.froze_since(CONTROLLER, self._now_s() - _RECONNECTING_S) else 0.0

    def froze_since(self, node: str, since_s: float) -> bool:
        return self._thawed_s.get(node, -float("inf")) >= since_s

    def look(self) -> None:
        """Call it in every wait, so that it notices the controller's own freezes."""
        if self._now_s() > self._looked_s + QUICK_SILENCE_S:
            self.add_freeze(CONTROLLER)
            self._own_halt_s = self._now_s() - self._looked_s
        self._looked_s = self._now_s()

    def take(self, ending: bool = False) -> list[Reset]:
        """Those that no freeze has come to explain, or can still come to unless the run is `ending`."""
        now_s, unexplained = self._now_s(), []
        for reset, came_s in list(self._new.items()):
            if ending or now_s > came_s + _NEAR_S:
                del self._new[reset]
                if not any(self.froze_since(end, came_s - _RECONNECTING_S) for end in (reset.node, reset.server)):
                    unexplained.append(reset)
        return unexplained
