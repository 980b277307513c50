"""A USRP as a timed device: B2xx, X3xx, N3xx or X410."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from radios.deadline import Deadline
from radios.interface import Burst, Capture, Fault, Identity, RadioError, Samples, TimedDevice
from radios.settings import Settings
from radios.usrp import arguments, library, setup
from radios.usrp.receiver import Receiver
from radios.usrp.timebase import Timebase
from radios.usrp.transmitter import Transmitter

TIMEOUT_S = 10.0
_ATTEMPT_S = 0.2
_VIRTUAL_TRANSPORT_S = 1.2e-3  # after which an emulated device on the virtual clock has handed samples over
_SEND_S = 0.9e-3  # from the host to the DAC
_SETTLE_S = 0.5e-3
_SWITCH_S = 2e-4

_Result = TypeVar("_Result")


class Usrp(TimedDevice):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.least_lead_s = _SEND_S + 1e-6 * settings.tx_lead_in_us
        self._receiver: Receiver | None = None
        self._transmitter: Transmitter | None = None
        try:
            arguments.check_references(settings.address, settings.clock_source, settings.time_source)
        except ValueError as error:
            raise RadioError(f"{settings.radio} {error}") from None
        uhd = library.load()
        try:
            self._usrp: Any = uhd.usrp.MultiUSRP(
                arguments.join(arguments.complete(settings.address, settings.sample_rate_hz))
            )
        except RuntimeError as error:
            raise RadioError(
                f"{settings.radio} cannot be opened: {' '.join(str(error).split())}. Check its cable and "
                "address, that no other program holds it, and that uhd_images_downloader has been run"
            ) from None
        try:
            with self._talking("while being set up"):
                self._set_up(uhd)
        except BaseException:
            with suppress(RadioError):
                self.close()
            raise

    @contextmanager
    def _talking(self, when: str) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:  # UHD's only kind
            raise RadioError(f"{self._settings.radio} failed {when}: {' '.join(str(error).split())}") from None

    def _set_up(self, uhd: Any) -> None:
        usrp, settings = self._usrp, self._settings
        info = usrp.get_usrp_rx_info(0)
        settings.check_serial(info["mboard_serial"])
        setup.set_references(usrp, settings)
        setup.set_chain(uhd, usrp, settings, "rx")
        span = usrp.get_rx_gain_range(0)
        self.rx_gain_range_db = span.start(), span.stop()
        if settings.tx_gain_db is not None:
            setup.set_chain(uhd, usrp, settings, "tx")
            setup.set_gain(usrp, settings, "tx", settings.tx_gain_db)
        model, details = info["mboard_id"], setup.details(usrp, settings)
        self.identity = Identity(model, info["mboard_serial"], "emulated" in model, details)
        setup.set_time(uhd, usrp, settings)
        self._time = Timebase(uhd, usrp, setup.slowdown(settings))
        self.virtual_clock = self._time.virtual

        # Streamers are made once; a device runs out of them. Channels must be assigned, not appended.
        stream = uhd.usrp.StreamArgs("fc32", "sc16")
        stream.channels = [0]
        rx_streamer = usrp.get_rx_stream(stream)
        if settings.tx_gain_db is not None:
            stream.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
            lead_in_s = 1e-6 * settings.tx_lead_in_us
            self._transmitter = Transmitter(uhd, usrp.get_tx_stream(stream), self._time, lead_in_s)
        # By default a busy main thread keeps the GIL for 5 ms, and the streaming threads would fall behind.
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        receiver = self._receiver = Receiver(uhd, rx_streamer, self._time)
        self._await_samples(lambda: receiver.start_sample, receiver.await_flow)  # nothing is timed before the grid

    def _sender(self) -> Transmitter:
        self._settings.check_may_transmit()
        assert self._transmitter
        return self._transmitter

    def _wait_until(self, sample: int) -> None:
        deadline = Deadline(self._time.host_s(TIMEOUT_S))
        while (left := sample - self.now()) > 0:
            if deadline.expired():
                raise RadioError(f"the clock of {self._settings.radio} does not reach sample {sample}")
            time.sleep(min(self._time.host_s(left / self._time.rate_hz), 1e-3 if self._time.virtual else 0.1))

    def _await_samples(self, end: Callable[[], int], attempt: Callable[[float], _Result | None]) -> _Result:
        """Try, with a time-out, for something that needs the samples before `end`."""
        assert self._receiver
        deadline = Deadline(self._time.host_s(TIMEOUT_S))
        while True:
            if self._time.virtual:  # that clock moves only when it is asked the time
                self._wait_until(end() + self._time.samples(_VIRTUAL_TRANSPORT_S))
            result = attempt(_ATTEMPT_S)
            if self._receiver.failure:
                raise RadioError(f"{self._settings.radio} failed to receive: {self._receiver.failure}")
            if result:
                return result
            self.now()  # fails at once if the device has gone
            if deadline.expired():
                raise RadioError(f"{self._settings.radio} has sent no samples for {deadline.seconds:g} s")

    def now(self) -> int:
        with self._talking("to tell the time"):
            return self._time.now()

    def set_rx_gain(self, gain_db: float) -> float:
        with self._talking("to set its gain"):
            return setup.set_gain(self._usrp, self._settings, "rx", gain_db)

    def tune_transmitter(self, frequency_hz: float) -> None:
        self._settings.check_may_transmit()
        with self._talking("to tune"):
            setup.tune(library.load(), self._usrp, self._settings, "tx", frequency_hz)

    def transmit(self, burst: Burst) -> None:
        with self._talking("to transmit"):
            self._sender().send(burst.samples, burst.start_sample)

    def transmit_faults(self, start_sample: int) -> tuple[Fault, ...]:
        with self._talking("to transmit"):
            return self._sender().outcome(start_sample)

    def start_loop(self, frame: Samples) -> None:
        with self._talking("to transmit"):
            start = self._sender().loop(frame)
        self._wait_until(start + self._time.samples(_SETTLE_S))  # `now` may be a little ahead

    def stop_loop(self) -> tuple[Fault, ...]:
        with self._talking("to stop transmitting"):
            return self._sender().stop_loop()

    def expect(self, start_sample: int, count: int) -> None:
        assert self._receiver
        self._receiver.expect(start_sample + count)

    def receive(self, start_sample: int, count: int) -> Capture:
        assert self._receiver
        return self._await_samples(lambda: start_sample + count, partial(self._receiver.take, start_sample, count))

    def capture(self, count: int) -> Capture:
        with self._talking("to tell the time"):
            start = self._time.ask()  # an estimate could lie before a change of gain
        return self.receive(start + self._time.samples(_SETTLE_S), count)

    def close(self) -> None:
        """UHD has no close: the streamers must go, and then the device."""
        if self._usrp is None:
            return
        try:
            with self._talking("to shut down"), ExitStack() as steps:  # each runs, last first, whatever fails
                if self._receiver:
                    steps.callback(self._receiver.stop)
                if self._transmitter:  # a new gain acts at once, so it must wait for what is queued
                    steps.callback(lambda: self._usrp.set_tx_gain(self._usrp.get_tx_gain_range(0).start(), 0))
                    steps.callback(self._transmitter.finish)
        finally:
            if hasattr(self, "_time"):
                self._time.release()
            self._receiver = self._transmitter = None
            self._usrp = None
