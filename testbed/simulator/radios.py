"""The simulated nodes' radios: the emulator's own, with the time that a host takes, and a way to make them fail."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from radios.emulator.config import AirConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.own_clocks.radio import OwnClockRadio, perform
from radios.emulator.protocol import Call, Done
from radios.interface import Burst, Capture, Fault, Samples
from radios.loopback.driver import Connection, LoopbackRadio
from testbed.simulator.scheduler import Scheduler


class Host(Protocol):
    """The computer that a radio is plugged into."""

    def work(self) -> None:
        """Take the time of one exchange's computing, before its burst. It may raise as `check_radio` does."""

    def check_radio(self) -> None:
        """Raise RadioError if the radio does not answer."""

    def transfer_fault(self, *possible: Fault) -> Fault | None:
        """Which of these spoils the next burst or capture, if any."""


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


class DeviceRadio(OwnClockRadio):
    """Like a real device it is not on the network. Like a USRP it tells of the bursts and captures that it spoils."""

    def __init__(self, air: OwnClocks, name: str, host: Host) -> None:
        super().__init__(name, partial(_ask, air, host))
        self._host = host
        self._unsent: dict[int, Fault] = {}  # by the burst's start

    def transmit(self, burst: Burst) -> None:
        if fault := self._host.transfer_fault("late", "lost"):
            self._unsent[burst.start_sample] = fault
            burst = replace(burst, samples=np.zeros_like(burst.samples))
        super().transmit(burst)

    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        faults = super().transmit_faults(start_sample)
        return (self._unsent.pop(start_sample),) if start_sample in self._unsent else faults

    def receive(self, start_sample: int, count: int) -> Capture:
        capture = super().receive(start_sample, count)
        if fault := self._host.transfer_fault("overflow"):
            capture.samples[count // 2 :] = 0
            return replace(capture, faults=(fault,))
        return capture


class IdealRadio(LoopbackRadio):
    def __init__(self, line: Connection, generation: int, host: Host) -> None:
        super().__init__(line, generation)
        self._host = host

    def transmit(self, burst: Burst) -> None:
        self._host.work()
        super().transmit(burst)
