"""Hands samples to UHD without making the caller wait.

UHD's `send` blocks while the device's buffer is full, and a burst leaves that buffer only as it goes on air.
So what fits is sent at once, and a thread sends the rest.
"""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from radios.deadline import POLL_S, Deadline
from radios.interface import Samples
from radios.usrp import library
from radios.usrp.timebase import TIMEOUT_S, Timebase

_LOOP_POLL_S = 0.01  # a loop is stopped within this
_ENDING_S = 1.0  # for the mark that ends a burst to find room


@dataclass(eq=False)
class Feed:
    """A burst, or a loop that repeats until it is `stopped`."""

    samples: Samples  # C-contiguous complex64: UHD checks neither
    start: int
    loops: bool = False
    taken: int = 0  # by UHD, so far
    stopped: bool = False

    @property
    def whole(self) -> bool:
        """UHD has all of it, and knows its end."""
        return not self.loops and self.taken == len(self.samples)


class Feeder:
    """Feeds go to the device in the order in which they are added. After a `failure`, none does."""

    def __init__(self, uhd: Any, streamer: Any, timebase: Timebase) -> None:
        self._types, self._streamer, self._time = uhd.types, streamer, timebase
        self._waiting: deque[Feed] = deque()  # while it has any, the streamer is the thread's alone
        self._changed = threading.Condition()
        self._closing = False
        self.failure: str | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, feed: Feed) -> None:
        """It returns at once."""
        with self._changed:
            if not self._waiting:
                self._offer(feed, 0.0)
            if not feed.whole:
                self._waiting.append(feed)
                self._changed.notify_all()

    def await_fed(self, feed: Feed) -> None:
        """Wait until UHD has all of a burst, or of a loop that has been stopped. Raises RuntimeError, as UHD does."""
        with self._changed:
            self._changed.wait_for(lambda: feed not in self._waiting or self.failure)  # the thread has the time-out
        if self.failure:
            raise RuntimeError(self.failure)

    def close(self, patience_s: float) -> None:
        """What UHD has not taken within so many of the host's seconds is cut short or dropped."""
        try:
            with self._changed:
                self._changed.wait_for(lambda: not self._waiting or self.failure, patience_s)
        finally:
            with self._changed:
                self._closing = True
                self._changed.notify_all()
            self._thread.join(5.0)

    def _offer(self, feed: Feed, timeout_s: float) -> int:
        """One send of what is left. Each part of a burst has its time, or that of a late one would go on air."""
        metadata = self._types.TXMetadata()
        metadata.start_of_burst, metadata.end_of_burst = not feed.taken, not feed.loops
        if not (feed.loops and feed.taken):
            metadata.has_time_spec = True
            metadata.time_spec = self._time.time_spec(feed.start + feed.taken)
        taken: int = self._streamer.send(feed.samples[feed.taken % len(feed.samples) :], metadata, timeout_s)
        feed.taken += taken
        return taken

    def _run(self) -> None:
        try:
            while feed := self._next():
                try:
                    self._send_rest(feed)
                finally:  # after an error too, or the device would wait for more
                    self._cut_short(feed)
                with self._changed:
                    self._waiting.popleft()
                    self._changed.notify_all()
        except Exception as error:  # whatever it is, someone may be waiting for this thread
            with self._changed:
                self.failure = library.reason(error)
                self._changed.notify_all()

    def _next(self) -> Feed | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing)
            return self._waiting[0] if self._waiting else None

    def _send_rest(self, feed: Feed) -> None:
        # A virtual clock may stand still for any time, and the device then takes nothing.
        deadline = None if self._time.virtual else Deadline(self._time.host_s(TIMEOUT_S))
        while not (feed.whole or feed.stopped or self._closing):
            taken = self._offer(feed, _LOOP_POLL_S if feed.loops else POLL_S)
            if deadline and taken:
                deadline.renew()
            elif deadline and deadline.expired():
                raise RuntimeError(f"it has taken no samples for {deadline.seconds:g} s")

    def _cut_short(self, feed: Feed) -> None:
        if feed.taken and not feed.whole:
            metadata = self._types.TXMetadata()
            metadata.end_of_burst = True
            self._streamer.send(np.zeros((1, 0), np.complex64), metadata, _ENDING_S)
