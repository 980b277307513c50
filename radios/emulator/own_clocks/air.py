"""Radios with crystals, gains and front ends of their own, on shared air.

Each radio has a time of its own, which moves only when that radio does something. On the virtual clock it first
catches up with the radios that it can hear. A control message between two nodes so orders their
radios' actions, as it does in a lab, and the host's speed changes nothing. On the running clock it
catches up with the host's time instead, and waiting for a sample takes as long as it would on a radio.
"""

import math
import threading
from collections.abc import Iterable

from radios.deadline import crystal_s
from radios.emulator.channel.medium import Medium
from radios.emulator.config import AirConfig
from radios.emulator.own_clocks.transceiver import Transceiver
from radios.settings import LOOPBACK


class OwnClocks:
    """`radios` has each one's transceiver, by name. Times in seconds count from when this was made."""

    def __init__(self, config: AirConfig) -> None:
        self.config = config
        self.medium = Medium(config)
        self.lock = threading.Condition()
        self.started_s = math.inf  # when the cell began to start, which is when it asked for its first drop
        self.origin_host_s = crystal_s()
        self.radios = {name: Transceiver(self, name, device) for name, device in config.devices.items()}

    @property
    def running_s(self) -> float:
        """The time on the running clock."""
        return (crystal_s() - self.origin_host_s) / self.config.clock.slowdown

    def redraw(self, drop: int) -> None:
        """From now on the links have this drop's channels."""
        with self.lock:
            now_s = max(radio.playhead_s for radio in self.radios.values())
            self.started_s = min(self.started_s, now_s)
            for radio in self.radios.values():
                radio.time_s = now_s
                radio.drops.change(now_s, drop)
            self.lock.notify_all()

    def redraw_later(self, drop: int, senders: Iterable[str], clock: str, sample: int) -> None:
        """What these radios send has this drop's channels from a time on, as the driver of radio `clock` counts it."""
        with self.lock:
            time_s = self.radios[clock].time_of(self.radios[clock].own_sample(sample))
            for sender in senders:
                self.radios[sender].drops.change(time_s, drop)

    def detach(self, name: str) -> None:
        """A loopback radio's host is gone. The emulated devices notice that themselves."""
        with self.lock:
            if (radio := self.radios[name]).config.kind == LOOPBACK:
                radio.cut(radio.spend(0))
