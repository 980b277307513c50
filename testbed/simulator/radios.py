"""The simulated nodes' radios: the emulator's own, with the time that a host takes, and a way to make them fail."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from radios.emulator.config import AirConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.own_clocks.radio import OwnClockRadio, perform
from radios.emulator.protocol import Call, Done
from radios.interface import Burst, Samples
from radios.loopback.driver import Connection, LoopbackRadio
from testbed.simulator.scheduler import Scheduler


class Host(Protocol):
    """The computer that a radio is plugged into."""

    def work(self) -> None:
        """Take the time of one exchange's computing, before its burst. It may raise as `check_radio` does."""

    def check_radio(self) -> None:
        """Raise RadioError if the radio does not answer."""


class _Turns:
    """In place of the air's lock. Only one thread ever runs, and a wait passes virtual time."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def __enter__(self) -> None:
        self._scheduler.check_alive()

    def __exit__(self, *_: object) -> None: ...

    def notify_all(self) -> None: ...

    def wait(self, seconds: float) -> None:
        self._scheduler.sleep(seconds + 1e-8)

    def wait_for(self, condition: Callable[[], bool], _seconds: float) -> bool:
        return condition()


class SimulatedAir(OwnClocks):
    """Its running clock follows virtual time."""

    lock: Any

    def __init__(self, config: AirConfig, scheduler: Scheduler) -> None:
        self._scheduler, self._origin_s = scheduler, scheduler.now_s
        super().__init__(config)
        self.lock = _Turns(scheduler)

    @property
    def running_s(self) -> float:
        return (self._scheduler.now_s - self._origin_s) / self.config.clock.slowdown


def _ask(air: OwnClocks, host: Host, call: Call, samples: Samples) -> tuple[Done, Samples]:
    if call.action in ("transmit", "loop"):
        host.work()
    answer = perform(air, call, samples)
    if call.action == "receive":
        host.check_radio()
    return answer


def device(air: OwnClocks, name: str, host: Host) -> OwnClockRadio:
    """Like a real device it is not on the network."""
    return OwnClockRadio(name, partial(_ask, air, host))


class IdealRadio(LoopbackRadio):
    def __init__(self, line: Connection, generation: int, host: Host) -> None:
        super().__init__(line, generation)
        self._host = host

    def transmit(self, burst: Burst) -> None:
        self._host.work()
        super().transmit(burst)
