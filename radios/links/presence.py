"""When a server goes on without a client that it cannot reach."""

from collections.abc import Mapping

from radios.deadline import Deadline
from radios.links.machine import Machine


class Presence:
    """A client is gone once it has been out of reach for `grace_s`, while another that it holds up was within reach.

    With nobody within reach, waiting costs nothing, and the fault may be the server's own.
    """

    def __init__(self, machine: Machine, grace_s: float) -> None:
        self._machine, self._grace_s = machine, grace_s
        self._missing: dict[str, Deadline] = {}

    def gone(self, reachable: Mapping[str, bool]) -> list[str]:
        """Tell it about every `POLL_S` which clients are within reach."""
        missing = [name for name, found in reachable.items() if not found] if any(reachable.values()) else []
        self._missing = {name: self._missing.get(name) or self._machine.deadline(self._grace_s) for name in missing}
        return [name for name, deadline in self._missing.items() if deadline.expired()]
