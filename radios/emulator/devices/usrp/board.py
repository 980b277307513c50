"""A B200's settings and commands."""

import math
from collections import deque

from radios.emulator.devices.usrp.clock import CALL_S, Clock, Mishaps, synthesised_hz
from radios.emulator.devices.usrp.receiving import Receiving
from radios.emulator.devices.usrp.sending import Sending
from radios.emulator.own_clocks.transceiver import Transceiver

_CHAIN_DELAY_S = 6.3e-6  # from a transmit time stamp to the same sample's receive time stamp
_CHANNELS_OWN = "rate", "gain", "shift"  # a B210's two channels share their oscillators


class UsrpBoard:
    """Hold the air's lock. Tests may queue `mishaps` and change `settings`.

    A setting of the second channel ends in "@1". The antenna is taken to be on the channel that streams.
    """

    def __init__(self, radio: Transceiver) -> None:
        self.radio = radio
        radio.delay_s += _CHAIN_DELAY_S
        self.settings = {"master_clock": "16e6", "rx_rate": "1e6", "tx_rate": "1e6", "rx_antenna": "RX2"}
        self.settings |= {"clock_source": "internal", "time_source": "internal", "tx_antenna": "TX/RX"}
        self.settings |= dict.fromkeys(("ref_locked", "lo_locked", "gps_locked", "has_pps"), "1")
        self.settings |= {"rx_rate@1": "1e6", "tx_rate@1": "1e6", "rx_antenna@1": "RX2", "tx_antenna@1": "TX/RX"}
        self.settings |= {"name": radio.name, "channels": "2" if radio.config.habits.two_channels else "1"}
        if radio.config.habits.gpsdo == "unlocked":
            self.settings["gps_locked"] = "0"
        self.channels = {"rx": 0, "tx": 0}  # of the latest streamers
        self.fixed_master_clock = False
        self.calls: deque[str] = deque(maxlen=1000)  # those that set up or command a streamer
        self.time_queries = 0
        self.clock = Clock(radio)
        self.mishaps = Mishaps(self.clock)
        self.receiving = Receiving(self.clock, self.mishaps)
        self.sending = Sending(self.clock, self.mishaps)
        if self.receiving.recipes:
            self.settings["shared_memory"] = self.receiving.recipes.path

    def get(self, name: str) -> str:
        if name == "time":
            self.time_queries += 1
            return str(self.clock.ns(self.radio.spend(CALL_S)))
        if name == "pps":
            pulse = self.clock.last_pulse()
            return str(self.clock.ns(pulse)) if self.settings["has_pps"] == "1" else "0"
        return self.settings.get(name, "0")

    def _on_channel(self, name: str) -> str:
        """The key in `settings` of a chain's setting, on the channel that streams."""
        return f"{name}@1" if self.channels[name[:2]] else name

    def set(self, key: str, text: str) -> None:
        radio, clock, name = self.radio, self.clock, key.removesuffix("@1")
        clock.now()
        if name in ("time", "pps"):
            self.calls.append(f"set {name}")
            clock.set(int(text), at_pulse=name == "pps")
        elif name == "master_clock":
            text = self.settings[name] if self.fixed_master_clock else repr(synthesised_hz(float(text)))
        elif name.endswith("_rate"):  # it only divides the master clock
            clock.master_hz = float(self.settings["master_clock"])
            clock.ticks_per_sample = max(round(clock.master_hz / float(text)), 1)
            radio.rate_hz = clock.master_hz / clock.ticks_per_sample
            text = repr(radio.rate_hz)
        elif name == "num_recv_frames":
            self.receiving.frames = int(text)
        elif name == "num_send_frames":
            self.sending.frames = int(text)
        elif key == self._on_channel("rx_gain"):
            radio.rx_gains_db.change(radio.time_s, float(text))
        elif key == self._on_channel("tx_gain"):
            self.sending.set_gain(float(text))
        elif name == "clock_source":  # a GPSDO's own oscillator is a reference with or without a fix
            own = radio.config.frontend
            radio.crystal.ppm, radio.crystal.warm_up_ppm = (
                (own.clock_ppm, own.warm_up_ppm) if text == "internal" else (0, 0)
            )
        self.settings[key] = text
        if name.endswith(("_lo", "_shift")):
            chain = name[:2]
            lo_hz, shift_hz = float(self.get(f"{chain}_lo")), float(self.get(self._on_channel(f"{chain}_shift")))
            radio.tune(chain, lo_hz + shift_hz if chain == "tx" else lo_hz - shift_hz)

    def make_streamer(self, chain: str, channel: int, description: list[str]) -> None:
        self.calls.append(" ".join(["streamer", chain, *description]))
        if channel != self.channels[chain]:
            self.channels[chain] = channel
            for key in (self._on_channel(f"{chain}_{name}") for name in _CHANNELS_OWN):
                self.set(key, self.get(key))
        if chain == "tx":
            self.sending.reset()

    def command(self, mode: str, count: int, at_once: bool, time_ns: int) -> None:
        """`mode` is UHD's letter: "a" starts a continuous stream, "o" stops it, and the others ask for `count`."""
        self.calls.append(f"command {mode}{' at once' * (mode != 'o' and at_once)}")
        self.receiving.stop()
        if mode != "o":
            if self.mishaps.happens("slow start"):
                self.radio.spend(0.1)
            tick = None if at_once else self.clock.tick_of_ns(time_ns)
            self.receiving.start(tick, math.inf if mode == "a" else count)

    def hang_up(self) -> None:
        """The host has gone."""
        self.receiving.stop()
        self.sending.hang_up()
        self.radio.air.lock.notify_all()
