"""What the plugin and the board say to each other: for each call a line of words and a payload, both ways.

A line starts with the length of its payload in units of 8 bytes. Times are nanoseconds on the device's clock.
The answer "!" makes the plugin throw.
"""

from collections.abc import Callable
from io import BufferedIOBase

import numpy as np

from radios.emulator.devices.tcp import MAX_LINE_BYTES
from radios.emulator.devices.usrp.board import UsrpBoard
from radios.emulator.devices.usrp.receiving import NOTHING, Payload
from radios.interface import Samples

_MAX_SAMPLES = 1 << 24


def _obey(board: UsrpBoard, words: list[str], samples: Samples) -> tuple[str, Payload]:
    if words and board.mishaps.happens(f"{words[0]} error"):
        return "!", NOTHING
    answer = ""
    match words:
        case ["receive", most, timeout_s]:
            return board.receiving.receive(int(most), float(timeout_s))
        case ["send", timed, time_ns, ends, timeout_s]:
            tick = board.clock.tick_of_ns(int(time_ns)) if timed == "1" else None
            answer = str(board.sending.send(samples, tick, ends == "1", float(timeout_s)))
            answer += board.sending.hand_over_events()
        case ["event", timeout_s]:
            answer = board.sending.event(float(timeout_s))
        case ["get", name]:
            answer = board.get(name)
        case ["set", name, value]:
            board.set(name, value)
        case ["streamer", chain, channel, *description]:
            board.make_streamer(chain, int(channel), description)
        case ["command", mode, count, at_once, time_ns]:
            board.command(mode, int(count), at_once == "1", int(time_ns))
        case _:
            raise ValueError(words)
    return answer, NOTHING


def serve(board: UsrpBoard, reader: BufferedIOBase, reply: Callable[[bytes], None]) -> None:
    """Answer one of the plugin's connections until it closes."""
    lock = board.radio.air.lock
    try:
        while (line := reader.readline(MAX_LINE_BYTES)).endswith(b"\n"):
            count, *words = line.decode().split()
            if not 0 <= int(count) <= _MAX_SAMPLES:
                return
            sent = np.frombuffer(reader.read(8 * int(count)), np.complex64) if int(count) else NOTHING
            with lock:
                answer, payload = _obey(board, words, sent)
            reply(f"{len(payload)} {answer}\n".encode() + payload.tobytes())
    except ValueError:
        return
    finally:
        with lock:
            board.hang_up()
