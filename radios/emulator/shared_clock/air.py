"""The medium: sums what each radio hears. No sockets, no wall clock: results depend on the seed alone."""

import math
from bisect import insort

from radios.emulator.channel.fading import LEAD_SAMPLES
from radios.emulator.channel.interferer import interference
from radios.emulator.channel.medium import Medium
from radios.emulator.config import AirConfig
from radios.interface import Burst, Capture, RadioError, Samples


class SharedClock:
    """A radio hears those that it has a link with, and not itself."""

    def __init__(self, config: AirConfig) -> None:
        self._config = config
        self._medium = Medium(config)
        self._peers = self._medium.peers
        self._told_until: dict[str, float] = dict.fromkeys(self._peers, -math.inf)
        self._heard_from = dict.fromkeys(self._peers, 0)
        self._arrivals: dict[str, list[tuple[int, str, Samples]]] = {radio: [] for radio in self._peers}

    def peers(self, radio: str) -> list[str]:
        """The radios that it hears."""
        return list(self._peers[radio])

    def is_detached(self, radio: str) -> bool:
        """Whether it is a radio of this air that has been taken off it."""
        return radio in self._peers and radio not in self._arrivals

    def check_radio(self, radio: str) -> None:
        """Raise RadioError unless it is on this air now."""
        if radio not in self._arrivals:
            raise RadioError(f"the emulator has no radio {radio!r}; it has {', '.join(self._arrivals)}")

    def transmit(self, radio: str, burst: Burst) -> bool:
        """Put a burst on the air. False if it is late: it starts at a time already declared silent."""
        on_time = burst.start_sample >= self._told_until[radio]
        if on_time and len(burst.samples):
            drop, channel_time = self._config.rounds.locate(burst.start_sample)
            for peer, link in self._peers[radio].items():
                if peer in self._arrivals:
                    arrival = self._medium.fading(link, drop, radio).apply(burst.samples, channel_time)
                    # Rounding depends on the order of a sum, so it must not follow the order in which bursts come in.
                    insort(self._arrivals[peer], (burst.start_sample - LEAD_SAMPLES, radio, arrival))
        end_sample = burst.start_sample + len(burst.samples)
        self._told_until[radio] = max(self._told_until[radio], end_sample, burst.next_start_sample)
        return on_time

    def detach(self, radio: str) -> None:
        """The radio is silent from now on, and nobody waits for it."""
        self._told_until[radio] = math.inf
        self._arrivals.pop(radio, None)

    def attach(self, radio: str) -> None:
        """Undo `detach`, while nobody is listening. From now on the others wait for this radio again."""
        self._told_until[radio] = -math.inf
        self._heard_from[radio], self._arrivals[radio] = 0, []

    def awaited(self, radio: str, end_sample: int) -> list[str]:
        """Who has yet to say what it sends, before `radio` can hear up to `end_sample`."""
        return [peer for peer in self._peers[radio] if self._told_until[peer] < end_sample + LEAD_SAMPLES]

    def receive(self, radio: str, start_sample: int, count: int) -> Capture:
        """`count` samples with their noise. Starts may not go back, and nobody may be `awaited`."""
        if missing := self.awaited(radio, start_sample + count):
            raise RadioError(f"{radio} waited in vain for samples from {', '.join(missing)}")
        if start_sample < self._heard_from[radio]:
            raise RadioError(f"{radio} asked for sample {start_sample}, which has passed")
        self._heard_from[radio] = start_sample
        arrivals, end_sample = self._arrivals[radio], start_sample + count
        while arrivals and arrivals[0][0] + len(arrivals[0][2]) <= start_sample:
            del arrivals[0]

        time = self._config.rounds.locate(start_sample)[1]
        total = self._medium.noise(radio, time, count)
        if (foreign := interference(self._config, radio, time, count)) is not None:
            total += foreign
        for first, _, arrival in arrivals:
            if first >= end_sample:
                break
            low, high = max(first, start_sample), min(first + len(arrival), end_sample)
            if low < high:
                total[low - start_sample : high - start_sample] += arrival[low - first : high - first]
        return Capture(total, start_sample)
