"""A stock Pluto has no timestamps and cannot stream at NR's rates, so it loops a frame or takes one capture."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from radios.interface import Capture, Device, Fault, Identity, RadioError, Samples, clipping
from radios.pluto import library
from radios.settings import TX_GAIN_RANGE_DB, Settings

TIMEOUT_S = 5.0
_ATTEMPTS = 3  # iiod restarts within a second or so after a crash
_MUTED_DB = TX_GAIN_RANGE_DB["pluto"][0]
_TOLERANCE_HZ = 10
_MAX_SAMPLES = 1 << 22
_TUNING = "; an AD9363 tunes from 325 MHz to 3.8 GHz"


class Pluto(Device):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._loop_faults: tuple[Fault, ...] = ()
        self._trusted = True
        self._sdr: Any = self._connect()
        attributes = self._sdr.ctx.attrs
        model = attributes.get("hw_model", "PlutoSDR")
        self.identity = Identity(model, attributes.get("hw_serial", ""), emulated="emulated" in model)
        settings.check_serial(self.identity.serial)  # before any write: it may be someone else's
        try:
            with self._talking("while being set up"):
                _silence(self._sdr)
                self._set_up()
            self.capture(4096)  # the first samples after tuning are junk
        except BaseException:
            with suppress(RadioError):
                self.close()
            raise

    def _connect(self) -> Any:
        iio, adi = library.load()
        for attempt in range(_ATTEMPTS):
            time.sleep(0.5 * attempt)
            try:
                # Given only a URI, pyadi hides why a connection failed.
                context = iio.Context(self._settings.address)
                context.set_timeout(round(1000 * TIMEOUT_S))
                break
            except OSError as error:
                reason = error.strerror
        else:
            raise RadioError(
                f"{self._settings.radio} cannot be reached ({reason}). Check its cable and address, and that no "
                "other program holds it; if it answers ping and refuses connections, power it off and on"
            )
        if not all(context.find_device(name) for name in ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")):
            raise RadioError(f"{self._settings.radio} is an IIO device, but no Pluto")
        return adi.Pluto(uri_ctx=context)

    @contextmanager
    def _talking(self, when: str) -> Iterator[None]:
        if not self._trusted:
            raise RadioError(f"{self._settings.radio} has failed, and must be opened again")
        try:
            yield
        except OSError as error:
            # After a time-out libiio hands each later question the answer to the one before.
            self._trusted = False
            raise RadioError(f"{self._settings.radio} failed {when}: {error.strerror or error}") from None

    def _set(self, name: str, value: float, tolerance: float, hint: str = "") -> float:
        try:
            setattr(self._sdr, name, value)
        except OSError as error:
            if error.errno != 22:
                raise
            raise RadioError(f"{self._settings.radio} refuses {name} = {value:g}{hint}") from None
        actual = float(getattr(self._sdr, name))
        self._settings.check(name, value, actual, tolerance, hint)
        return actual

    def _set_up(self) -> None:
        sdr, settings = self._sdr, self._settings
        rate_hz, frequency_hz = (
            int(settings.sample_rate_hz),
            round(settings.frequency_hz),
        )  # it takes ints only
        self._set("loopback", 0, 0)
        self._set("sample_rate", rate_hz, _TOLERANCE_HZ, "; a Pluto samples at up to 61.44 MS/s")
        self._set("rx_rf_bandwidth", rate_hz, _TOLERANCE_HZ)
        _oscillator(sdr, "altvoltage0").value = "0"
        self._set("rx_lo", frequency_hz, _TOLERANCE_HZ, _TUNING)
        sdr.gain_control_mode_chan0 = "manual"  # or gains are skipped in silence
        if sdr.gain_control_mode_chan0 != "manual":
            raise RadioError(f"{settings.radio} keeps its automatic gain control on")
        available = sdr._ctrl.find_channel("voltage0", False).attrs["hardwaregain_available"].value
        low, _, high = map(float, available.strip("[] ").split())
        self.rx_gain_range_db = low, high
        self._set("rx_hardwaregain_chan0", low, 0.5)
        sdr._rxadc.set_kernel_buffers_count(1)  # more would fill with samples that are stale when read
        if settings.tx_gain_db is not None:
            _oscillator(sdr, "altvoltage1").value = "0"
            self._set("tx_rf_bandwidth", rate_hz, _TOLERANCE_HZ)
            # Only here: a large step makes the chip calibrate itself, on air and at full power.
            self._set("tx_lo", frequency_hz, _TOLERANCE_HZ, _TUNING)
            settings.check("oscillator's powerdown", 0, float(_oscillator(sdr, "altvoltage1").value), 0)
            sdr.tx_cyclic_buffer = True

    def now(self) -> int:
        return round(time.monotonic() * self._settings.sample_rate_hz)

    def set_rx_gain(self, gain_db: float) -> float:
        with self._talking("to set its gain"):
            hint = "; it takes {:g} to {:g} dB".format(*self.rx_gain_range_db)
            return self._set("rx_hardwaregain_chan0", float(round(gain_db)), 0.5, hint)

    def tune_transmitter(self, frequency_hz: float) -> None:
        self._settings.check_may_transmit()
        with self._talking("to tune"):
            self._set("tx_lo", round(frequency_hz), _TOLERANCE_HZ, _TUNING)

    def start_loop(self, frame: Samples) -> None:
        self._settings.check_may_transmit()
        if len(frame) % 2 or not 0 < len(frame) <= _MAX_SAMPLES:
            raise RadioError(f"a Pluto loops an even number of samples up to {_MAX_SAMPLES}, not {len(frame)}")
        self._loop_faults = clipping(frame)
        # pyadi casts without scaling or clipping, and the DAC drops the lowest four bits.
        counts = 16 * np.clip(np.rint(2048 * np.ascontiguousarray(frame).view(np.float32)), -2048, 2047)
        with self._talking("to transmit"):
            self._sdr.tx_destroy_buffer()
            self._sdr.tx(counts.view(np.complex64))
            self._set("tx_hardwaregain_chan0", float(self._settings.tx_gain_db or 0), 0.13)

    def stop_loop(self) -> tuple[Fault, ...]:
        with self._talking("to stop transmitting"):
            self._set("tx_hardwaregain_chan0", _MUTED_DB, 0.13)  # which mutes the oscillator's leakage too
            self._sdr.tx_destroy_buffer()
        return self._loop_faults

    def capture(self, count: int) -> Capture:
        """One buffer, made for the purpose: only that is sure to be both fresh and contiguous.

        The overflow flag is no use here. It is set whenever no buffer waits, so before every capture.
        """
        if not 0 < count <= _MAX_SAMPLES:
            raise RadioError(f"a Pluto captures up to {_MAX_SAMPLES} samples at once, not {count}")
        start_sample = self.now()
        with self._talking("to receive"):
            self._sdr.rx_buffer_size = int(count + count % 2)
            try:
                counts = self._sdr.rx()
            finally:
                self._sdr.rx_destroy_buffer()
        samples = np.zeros(count, np.complex64)
        samples[: len(counts)] = counts[:count] / 2048
        return Capture(samples, start_sample, ("overflow",) if len(counts) < count else clipping(samples))

    def close(self) -> None:
        sdr, self._sdr = self._sdr, None
        if sdr is None:
            return
        try:
            with self._talking("to shut down"):
                _silence(sdr)
        except RadioError:
            _drop_buffers(sdr)
            sdr = None  # USB takes one connection at a time
            try:
                _silence(self._connect())
            except (RadioError, OSError):
                raise RadioError(f"{self._settings.radio} is out of reach and MAY STILL TRANSMIT: unplug it") from None


def _oscillator(sdr: Any, channel: str) -> Any:
    return sdr._ctrl.find_channel(channel, True).attrs["powerdown"]


def _drop_buffers(sdr: Any) -> None:
    """Left to the garbage collector, they may outlive their context and crash the process."""
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()


def _silence(sdr: Any) -> None:
    """Without a buffer the DAC goes back to the tone generators, and the oscillator leaks until it is off."""
    sdr.tx_hardwaregain_chan0 = _MUTED_DB
    sdr.dds_scales = [0.0] * 4
    _drop_buffers(sdr)
    _oscillator(sdr, "altvoltage1").value = "1"
    if sdr.tx_hardwaregain_chan0 != _MUTED_DB or any(map(float, sdr.dds_scales)):
        raise OSError("it does not mute")
