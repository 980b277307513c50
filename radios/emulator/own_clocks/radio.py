"""The loopback radio when it has a front end, and so a clock of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.own_clocks.transceiver import FOREVER, Emission
from radios.emulator.protocol import Call, Done
from radios.interface import Burst, Capture, Fault, Identity, RadioError, Samples, TimedDevice, clipping
from radios.settings import LOOPBACK

_NOTHING = np.zeros(0, np.complex64)
_UNTIMED = 0  # in place of a start; every radio was powered well before the air's time began
_SETTLING = 2048  # samples before an untimed capture: long enough for a loop that has just started to have arrived


def perform(air: OwnClocks, call: Call, samples: Samples) -> tuple[Done, Samples]:
    """The emulator's side of a `OwnClockRadio`. Nothing takes any time but the samples themselves."""
    radio = air.radios.get(call.radio)
    if radio is None or radio.config.kind != LOOPBACK:
        raise RadioError(f"the emulator has no loopback radio {call.radio!r}")
    with air.lock:
        now, heard = radio.spend(0), _NOTHING
        match call.action:
            case "open":
                radio.tune("tx", air.config.frequency_hz)
                radio.tune("rx", air.config.frequency_hz)
            case "tune":
                radio.tune("tx", call.frequency_hz)
            case "gain":
                radio.rx_gains_db.change(radio.time_s, call.gain_db)
            case "transmit" | "loop" if len(samples):
                start = now if call.action == "loop" else call.sample
                end = FOREVER if call.action == "loop" else start + len(samples)
                if start >= now:
                    converted = np.clip(samples.view(np.float32), -1, 1).view(np.complex64)
                    radio.emit(Emission(converted, start, start, end, radio.config.tx_gain_db))
            case "wait":
                radio.wait_until(call.sample)
            case "stop":
                radio.cut(now)
            case "receive" if call.count and call.sample == _UNTIMED:
                heard = radio.capture(now + _SETTLING, call.count).astype(np.complex64)
            case "receive" if call.count:
                radio.wait_until(call.sample + call.count)
                heard = radio.hear(call.sample, call.count).astype(np.complex64)
        return Done(now_sample=now, virtual_clock=not air.config.clock.running), heard


class OwnClockRadio(TimedDevice):
    rx_gain_range_db = (0.0, 70.0)

    def __init__(
        self,
        name: str,
        ask: Callable[[Call, Samples], tuple[Done, Samples]],
        hang_up: Callable[[], None] | None = None,
    ) -> None:
        """`ask` is `perform` on some air, in this process or behind a socket."""
        self.identity = Identity(LOOPBACK, f"emulated-{name}", emulated=True)
        self._name, self._ask, self._hang_up = name, ask, hang_up
        self._queued: dict[int, tuple[int, tuple[Fault, ...]]] = {}
        self._loop_faults: tuple[Fault, ...] = ()
        self.virtual_clock = self._call("open")[0].virtual_clock
        self.least_lead_s = 0.0 if self.virtual_clock else 0.5e-3

    def _call(self, action: Any, samples: Samples = _NOTHING, **values: Any) -> tuple[Done, Samples]:
        return self._ask(Call(radio=self._name, action=action, **values), samples)

    def now(self) -> int:
        return self._call("now")[0].now_sample

    def set_rx_gain(self, gain_db: float) -> float:
        low, high = self.rx_gain_range_db
        if not low <= gain_db <= high:
            raise RadioError(f"rx_gain_db must be from {low:g} to {high:g} on a loopback radio, not {gain_db:g}")
        self._call("gain", gain_db=gain_db)
        return gain_db

    def tune_transmitter(self, frequency_hz: float) -> None:
        self._call("tune", frequency_hz=frequency_hz)

    def transmit(self, burst: Burst) -> None:
        done, _ = self._call("transmit", burst.samples, sample=burst.start_sample)
        late: tuple[Fault, ...] = ("late",) if burst.start_sample < done.now_sample else ()
        self._queued[burst.start_sample] = len(burst.samples), late + clipping(burst.samples)

    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        count, faults = self._queued.pop(start_sample)
        self._call("wait", sample=start_sample + count)
        return faults

    def receive(self, start_sample: int, count: int) -> Capture:
        done, samples = self._call("receive", sample=start_sample, count=count)
        if start_sample == _UNTIMED:
            start_sample = done.now_sample + _SETTLING
        return Capture(samples, start_sample, clipping(samples))

    def start_loop(self, frame: Samples) -> None:
        self._call("loop", frame)
        self._loop_faults = clipping(frame)

    def stop_loop(self) -> tuple[Fault, ...]:
        self._call("stop")
        return self._loop_faults

    def capture(self, count: int) -> Capture:
        return self.receive(_UNTIMED, count)

    def close(self) -> None:
        if self._hang_up:
            self._hang_up()
        else:
            self._call("stop")
