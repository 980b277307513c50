"""Which life of which process may speak for each node."""

from dataclasses import dataclass, field

from radios.deadline import Deadline
from radios.links.machine import Machine
from testbed.runtime.links import messages

_OVERLAP_S = 2.0  # for this long, a process's messages may still be on their way after its end
_MOST_WAITING = 8

Instance = tuple[str, int]  # as `FromNode.instance`


@dataclass
class Registered:
    """One life of a node."""

    instance: Instance
    since_s: float
    silence: Deadline
    hello: messages.Hello | None = None
    peer: bytes | None = None
    pulse_peer: bytes | None = None
    opening: bool = False  # UHD holds the GIL while it loads an FPGA, so no heartbeat comes
    unfit: bool = False  # its process cannot take part, in any life
    heard_s: float = 0.0
    redial: Deadline | None = None  # since its connections were found closed
    garbled: bool = False  # the last message on its link could not be read
    closed: messages.Closed | None = None
    resets: dict[str, int] = field(default_factory=dict)  # as it last told them

    @property
    def silent(self) -> bool:
        return not self.opening and self.silence.expired()


class Registration:
    """A life that comes while another is registered waits, since it may follow one whose end we have yet to notice."""

    def __init__(self, machine: Machine, name: str) -> None:
        self._machine, self._name = machine, name
        self.life: Registered | None = None
        self._waiting: dict[Instance, Registered] = {}  # in the order in which they came
        self._barred: dict[Instance, messages.Stop] = {}
        self.stop: messages.Stop | None = None  # once the run is over

    def _new(self, instance: Instance) -> Registered:
        return Registered(instance, self._machine.now_s(), self._machine.deadline(messages.SILENCE_S))

    @property
    def superseded(self) -> bool:
        """The process of the registered life has begun another."""
        return self.life is not None and any(process == self.life.instance[0] for process, _ in self._waiting)

    def claim(self, instance: Instance) -> Registered | messages.Stop:
        """The life that sent a message, or what it is turned away with."""
        if instance in self._barred:
            return self._barred[instance]
        self.life = self.life or self._new(instance)
        # Once the run is over there is nothing left to refuse, and the process may be wanted for the next.
        taken = self.stop or messages.Stop(reason=f"refused: another process is {self._name} already")
        if self.life.instance == instance:
            for other in list(self._waiting.values()):
                if not self.superseded and self._machine.now_s() > other.since_s + _OVERLAP_S:
                    self._barred[other.instance] = taken
                    del self._waiting[other.instance]
            return self.life
        process, number = instance
        for earlier in [each for each in self._waiting if each[0] == process and each[1] < number]:
            del self._waiting[earlier]  # a process has one life at a time
        if instance not in self._waiting and len(self._waiting) < _MOST_WAITING:
            self._waiting[instance] = self._new(instance)
        return self._waiting.get(instance, taken)

    def vacate(self, reason: str) -> None:
        """Bar the present life, which is told this reason from now on. The last that came to wait takes its place."""
        if self.life:
            self._barred[self.life.instance] = messages.Stop(
                reason=reason, then="exit" if self.life.unfit else "rejoin"
            )
        self._waiting = {instance: each for instance, each in self._waiting.items() if not (each.closed or each.silent)}
        self.life = self._waiting.popitem()[1] if self._waiting else None
