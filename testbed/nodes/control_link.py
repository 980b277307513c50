"""A node's end of the control link."""

import os
import signal
import sys
import threading
import time
from typing import TypeVar

from radios import wire
from radios.deadline import POLL_MS, Deadline
from testbed.errors import RunFailed
from testbed.nodes import messages

_Expected = TypeVar("_Expected", bound=wire.Message)


class ControlLink:
    """Says hello, and keeps up a heartbeat. If the controller stops answering, the process gets SIGTERM."""

    def __init__(self, address: str, node: str) -> None:
        self.node = node
        self._address = address
        self._socket = wire.connect(address, messages.STALL_S)
        self.send(messages.Hello(node=node))
        threading.Thread(target=self._beat, daemon=True).start()

    def send(self, message: messages.Upward) -> None:
        self._socket.send(message.encode())

    def expect(self, kind: type[_Expected]) -> _Expected:
        # The controller's own time-out comes first, and it knows who holds things up.
        deadline = Deadline(4 * messages.SETUP_S)
        while not self._socket.poll(POLL_MS):
            if deadline.expired():
                raise RunFailed(f"the controller at {self._address} sent no {kind.__name__}")
        message = messages.DOWNWARD.validate_json(self._socket.recv())
        if not isinstance(message, kind):
            raise RunFailed(f"the controller sent {type(message).__name__} in place of {kind.__name__}")
        return message

    def _beat(self) -> None:
        socket = wire.connect(self._address, messages.STALL_S)
        beat = messages.Heartbeat(node=self.node).encode()
        silence = Deadline(messages.SILENCE_S)
        while not silence.expired():
            socket.send(beat)
            time.sleep(messages.HEARTBEAT_S)
            while socket.poll(0):
                socket.recv()
                silence.renew()
        print(
            f"{self.node} stops: no answer from the controller at {self._address}",
            file=sys.stderr,
            flush=True,
        )
        os.kill(os.getpid(), signal.SIGTERM)
