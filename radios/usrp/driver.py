"""A USRP as a timed device: B2xx, X3xx, N3xx or X410."""

import sys
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from radios.deadline import Deadline
from radios.interface import Burst, Capture, Fault, Identity, RadioError, Samples, TimedDevice
from radios.settings import Settings
from radios.usrp import arguments, library, setup
from radios.usrp.receiver import Receiver
from radios.usrp.timebase import LATENCY_S, TIMEOUT_S, Timebase
from radios.usrp.transmitter import Transmitter

_ATTEMPT_S = 0.2
_SEND_S = 0.9e-3  # from the host to the DAC
_SETTLE_S = 0.5e-3
_SWITCH_S = 2e-4

_Result = TypeVar("_Result")


class Usrp(TimedDevice):
    """Any error of UHD's, in any thread, comes out of the next call as a RadioError."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.least_lead_s = _SEND_S + 1e-6 * settings.tx_lead_in_us
        self._receiver: Receiver | None = None
        self._transmitter: Transmitter | None = None
        self._held: list[Any] = []  # the device and its streamers, until it is closed
        try:
            arguments.check_references(settings.address, settings.clock_source, settings.time_source)
        except ValueError as error:
            raise RadioError(f"{settings.radio} {error}") from None
        uhd = library.load()
        address = arguments.join(arguments.complete(settings.address, settings.sample_rate_hz))
        try:
            self._usrp = self._hold(uhd.usrp.MultiUSRP(address))
        except library.ERRORS as error:
            raise RadioError(
                f"{settings.radio} cannot be opened: {library.reason(error)}. Check its cable and "
                "address, that no other program holds it, and that uhd_images_downloader has been run"
            ) from None
        try:
            with self._talking("while being set up"):
                self._set_up(uhd)
        except BaseException:
            with suppress(RadioError):
                self.close()
            raise

    def _hold(self, handle: Any) -> Any:
        """Returns a weak reference for all others to use.

        UHD frees a device only when nothing refers to it, and until then opening it gives the same broken one.
        An error's traceback would refer to it for as long as the caller kept that error.
        """
        self._held.append(handle)
        return weakref.proxy(handle)

    @contextmanager
    def _translating(self, when: str) -> Iterator[None]:
        try:
            yield
        except library.ERRORS as error:
            raise RadioError(f"{self._settings.radio} failed {when}: {library.reason(error)}") from None

    def _check(self) -> None:
        """Raise RadioError if it is closed, or one of its threads has failed."""
        if not self._held:
            raise RadioError(f"{self._settings.radio} has been closed")
        for action, part in (("receive", self._receiver), ("transmit", self._transmitter)):
            if part and part.failure:
                raise RadioError(f"{self._settings.radio} failed to {action}: {part.failure}")

    def _talking(self, when: str) -> AbstractContextManager[None]:
        self._check()
        return self._translating(when)

    def _set_up(self, uhd: Any) -> None:
        usrp, settings, channel = self._usrp, self._settings, self._settings.rf_channel
        setup.check_channel(usrp, settings)
        info = usrp.get_usrp_rx_info(channel)
        settings.check_serial(info["mboard_serial"])
        setup.set_references(usrp, settings)
        setup.set_chain(uhd, usrp, settings, "rx")
        span = usrp.get_rx_gain_range(channel)
        self.rx_gain_range_db = span.start(), span.stop()
        if settings.tx_gain_db is not None:
            setup.set_chain(uhd, usrp, settings, "tx")
            setup.set_gain(usrp, settings, "tx", settings.tx_gain_db)
        model, details = info["mboard_id"], setup.details(usrp, settings)
        self.identity = Identity(model, info["mboard_serial"], "emulated" in model, details)
        setup.set_time(uhd, usrp, settings)
        self._time = Timebase(uhd, usrp, channel, setup.slowdown(settings))
        self.virtual_clock = self._time.virtual

        # Streamers are made once; a device runs out of them. Channels must be assigned, not appended.
        stream = uhd.usrp.StreamArgs("fc32", "sc16")
        stream.channels = [channel]
        rx_streamer = self._hold(usrp.get_rx_stream(stream))
        if settings.tx_gain_db is not None:
            stream.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
            tx_streamer = self._hold(usrp.get_tx_stream(stream))
            self._transmitter = Transmitter(uhd, tx_streamer, self._time, 1e-6 * settings.tx_lead_in_us)
        # By default a busy main thread keeps the GIL for 5 ms, and the streaming threads would fall behind.
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        receiver = self._receiver = Receiver(uhd, rx_streamer, self._time)
        self._await_samples(lambda: receiver.start_sample, receiver.await_flow)  # nothing is timed before the grid

    def _listener(self) -> Receiver:
        self._check()
        assert self._receiver
        return self._receiver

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
        receiver, deadline = self._listener(), Deadline(self._time.host_s(TIMEOUT_S))
        while True:
            if self._time.virtual:  # that clock moves only when it is asked the time
                self._wait_until(end() + self._time.samples(LATENCY_S))
            settled = receiver.settled_until
            result = attempt(_ATTEMPT_S)
            self._check()
            if result:
                return result
            self.now()  # fails at once if the device has gone
            if self._time.virtual and receiver.settled_until > settled:  # after an idle time it has much to mix
                deadline.renew()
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
        self._listener().expect(start_sample + count)

    def receive(self, start_sample: int, count: int) -> Capture:
        return self._await_samples(lambda: start_sample + count, partial(self._listener().take, start_sample, count))

    def capture(self, count: int) -> Capture:
        with self._talking("to tell the time"):
            start = self._time.ask()  # an estimate could lie before a change of gain
        return self.receive(start + self._time.samples(_SETTLE_S), count)

    def close(self) -> None:
        """UHD has no close: the streamers must go, and then the device. They do, even if this raises RadioError."""
        if not self._held:
            return
        try:
            with self._translating("to shut down"), ExitStack() as steps:  # each runs, last first, whatever fails
                if self._receiver:
                    steps.callback(self._receiver.stop)
                if self._transmitter:  # a new gain acts at once, so it must wait for what is queued
                    steps.callback(setup.lower_gain, self._usrp, self._settings, "tx")
                    steps.callback(self._transmitter.finish)
        finally:
            self._receiver = self._transmitter = None
            while self._held:
                self._held.pop()
