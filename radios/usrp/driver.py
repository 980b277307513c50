"""A USRP as a timed device: B2xx, X3xx, N3xx or X410."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from radios.deadline import Deadline
from radios.interface import Burst, Capture, Fault, Identity, RadioError, Samples, TimedDevice
from radios.settings import Settings
from radios.usrp import library, setup
from radios.usrp.receiver import Receiver
from radios.usrp.transmitter import Transmitter

TIMEOUT_S = 10.0
_TRANSPORT_S = 1.2e-3  # before which samples are not worth asking for
_SETTLE_S = 0.5e-3
_LOOP_LEAD_S = 0.01
_SWITCH_S = 2e-4


class Usrp(TimedDevice):
    least_lead_s = 1e-3

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rate_hz = float(settings.sample_rate_hz)
        self._receiver: Receiver | None = None
        self._transmitter: Transmitter | None = None
        uhd = library.load()
        try:
            self._usrp: Any = uhd.usrp.MultiUSRP(setup.device_arguments(settings))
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
        self.identity = Identity(info["mboard_id"], info["mboard_serial"], "emulated" in info["mboard_id"])
        settings.check_serial(self.identity.serial)
        setup.set_references(usrp, settings)
        setup.set_chain(uhd, usrp, settings, "rx")
        span = usrp.get_rx_gain_range(0)
        self.rx_gain_range_db = span.start(), span.stop()
        if settings.tx_gain_db is not None:
            setup.set_chain(uhd, usrp, settings, "tx")
            setup.set_gain(usrp, settings, "tx", settings.tx_gain_db)
        setup.set_time(uhd, usrp, settings)

        # Streamers are made once; a device runs out of them. Channels must be assigned, not appended.
        arguments = uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = [0]
        rx_streamer = usrp.get_rx_stream(arguments)
        if settings.tx_gain_db is not None:
            arguments.args = uhd.types.DeviceAddr("underflow_policy=next_burst")
            self._transmitter = Transmitter(uhd, usrp.get_tx_stream(arguments), self._rate_hz)
        # By default a busy main thread keeps the GIL for 5 ms, and the streaming threads would fall behind.
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        self._receiver = Receiver(uhd, usrp, rx_streamer, self._rate_hz)
        self._wait_until(self._receiver.first_sample)

    def _sender(self) -> Transmitter:
        self._settings.check_may_transmit()
        assert self._transmitter
        return self._transmitter

    def _wait_until(self, sample: int) -> None:
        deadline = Deadline(TIMEOUT_S)
        while (left := sample - self.now()) > 0:
            if deadline.expired():
                raise RadioError(f"the clock of {self._settings.radio} does not reach sample {sample}")
            time.sleep(min(left / self._rate_hz, 1e-3))

    def now(self) -> int:
        with self._talking("to tell the time"):
            return self._usrp.get_time_now().to_ticks(self._rate_hz)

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
            return self._sender().outcome()

    def start_loop(self, frame: Samples) -> None:
        start = self.now() + round(_LOOP_LEAD_S * self._rate_hz)
        with self._talking("to transmit"):
            self._sender().loop(frame, start)
        self._wait_until(start)

    def stop_loop(self) -> tuple[Fault, ...]:
        with self._talking("to stop transmitting"):
            self._sender().stop()
            return self._sender().outcome()

    def receive(self, start_sample: int, count: int) -> Capture:
        assert self._receiver
        self._wait_until(start_sample + count + round(_TRANSPORT_S * self._rate_hz))
        deadline = Deadline(TIMEOUT_S)
        while (capture := self._receiver.take(start_sample, count, 0.5)) is None:
            self.now()  # fails at once if the device has gone
            if deadline.expired():
                raise RadioError(f"{self._settings.radio} has sent no samples for {TIMEOUT_S:g} s")
        if self._receiver.failure:
            raise RadioError(f"{self._settings.radio} failed to receive: {self._receiver.failure}")
        return capture

    def capture(self, count: int) -> Capture:
        return self.receive(self.now() + round(_SETTLE_S * self._rate_hz), count)

    def close(self) -> None:
        """UHD has no close: the streamers must go, and then the device."""
        if self._usrp is None:
            return
        try:
            with self._talking("to shut down"), ExitStack() as steps:  # each runs, last first, whatever fails
                if self._receiver:
                    steps.callback(self._receiver.stop)
                if self._transmitter:
                    steps.callback(self._transmitter.outcome)
                    steps.callback(lambda: self._usrp.set_tx_gain(self._usrp.get_tx_gain_range(0).start(), 0))
                    steps.callback(self._transmitter.stop)
        finally:
            self._receiver = self._transmitter = None
            self._usrp = None
