"""The simulated nodes' radios: the emulator's own, with the time that a host takes, and a way to make them fail."""

from collections.abc import Callable
from functools import partial
from typing import Any

from radios.emulator.config import AirConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.own_clocks.radio import OwnClockRadio, perform
from radios.emulator.protocol import Call, Done
from radios.interface import Burst, Samples
from radios.loopback.driver import Connection, LoopbackRadio
from testbed.simulator.scheduler import Scheduler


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


def _ask(air: OwnClocks, work: Callable[[], None], call: Call, samples: Samples) -> tuple[Done, Samples]:
    if call.action in ("transmit", "loop"):
        work()
    answer = perform(air, call, samples)
    if call.action == "receive":
        work()
    return answer


def device(air: OwnClocks, name: str, work: Callable[[], None]) -> OwnClockRadio:
    """Like a real device it is not on the network. `work` is called for each burst and capture, and may raise."""
    return OwnClockRadio(name, partial(_ask, air, work))


class IdealRadio(LoopbackRadio):
    """`work` is called for each burst, and may raise."""

    def __init__(self, line: Connection, generation: int, work: Callable[[], None]) -> None:
        super().__init__(line, generation)
        self._work = work

    def transmit(self, burst: Burst) -> None:
        self._work()
        super().transmit(burst)
