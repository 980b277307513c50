"""How a node's life is stopped: by an exception in its main thread, so that its radio gets closed."""

import signal
import sys
import threading
from dataclasses import dataclass
from typing import Literal

from testbed.runtime.links.messages import Failure, Then


class Stopped(BaseException):
    """Not an Exception, so that no library's catch-all swallows it."""


@dataclass(frozen=True)
class Ending:
    """Why a life ends."""

    status: int  # of the process, if it exits now
    reason: str | None
    failure: Failure | None = None  # if the cause is the node's own
    then: Then | Literal["call again"] = "exit"  # the last if the controller fell silent


class Stopper:
    """`check` raises `Stopped` once the life is to end."""

    def __init__(self) -> None:
        self.ending: Ending | None = None
        self.signalled: Ending | None = None  # this ends the process, whatever ended the life
        self._shielded = True

    def request(self, ending: Ending) -> None:
        """From another thread."""
        self.ending = self.ending or ending

    def check(self) -> None:
        """Call it in every wait: Python drops an exception that a signal raises inside a finaliser."""
        if self.ending and not self._shielded:
            raise Stopped

    def shield(self) -> None:
        """From here on nothing interrupts: the transmitter is being silenced."""
        self._shielded = True

    def renew(self) -> None:
        """Another life begins. If a signal has come, it ends at once."""
        self.ending = None
        self.ending = self.ending or self.signalled

    def unshield(self) -> None:
        """From here on the life may be interrupted."""
        self._shielded = False
        self.check()


class SignalStopper(Stopper):
    """It interrupts the main thread wherever that is, on a request and on SIGTERM, SIGINT or SIGHUP."""

    def __init__(self) -> None:
        super().__init__()
        # One that is raised inside a finaliser is dropped, and `check` raises it again. That needs no traceback.
        sys.unraisablehook = lambda found: None if found.exc_type is Stopped else sys.__unraisablehook__(found)
        signal.signal(signal.SIGUSR1, lambda *_: self.check())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        self.signalled = Ending(130, f"stopped by {signal.Signals(number).name}", "signal")
        self.ending = self.ending or self.signalled
        self.check()

    def request(self, ending: Ending) -> None:
        super().request(ending)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)
