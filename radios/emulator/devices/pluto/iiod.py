"""iiod's text protocol (libiio 0.x) in front of an emulated Pluto, so that the real `adi.Pluto` can drive it."""

import errno
from collections.abc import Callable
from io import BufferedIOBase
from xml.etree import ElementTree

from radios.emulator.devices.pluto.attributes import ADC, DAC, PHY, TDD, Key, refusal
from radios.emulator.devices.pluto.board import MAX_BUFFER_SAMPLES, PlutoBoard
from radios.emulator.devices.tcp import MAX_LINE_BYTES

_IDS = {"iio:device1": PHY, "iio:device3": DAC, "iio:device4": ADC, "iio:device5": TDD}
_BITS = {DAC: 16, ADC: 12}
# libiio validates the description, and complains on standard error without a grammar.
_ELEMENTS = {
    "context": "name description",
    "context-attribute": "name value",
    "device": "id name label",
    "channel": "id type",
    "scan-element": "index format",
    "attribute": "name",
    "debug-attribute": "name",
}


def _describe(board: PlutoBoard) -> bytes:
    root = ElementTree.Element("context", name="local", description="emulated")
    for name, value in {
        "hw_model": "PlutoSDR (emulated)",
        "hw_serial": board.serial,
        "fw_version": board.firmware,
    }.items():
        ElementTree.SubElement(root, "context-attribute", name=name, value=value)
    devices = {name: ElementTree.SubElement(root, "device", id=id_, name=name) for id_, name in _IDS.items()}
    devices[TDD].attrib.update(name="adi-iio-fakedev", label=TDD)
    channels: dict[tuple[str, str, str], ElementTree.Element] = {}
    for device, kind, channel, name in board.attributes:
        parent = devices[device]
        if channel:
            if (device, kind, channel) not in channels:
                element = ElementTree.SubElement(parent, "channel", id=channel, type=kind.lower())
                channels[device, kind, channel] = element
                if device in _BITS and channel.startswith("voltage"):
                    layout = f"le:S{_BITS[device]}/16>>0"
                    ElementTree.SubElement(element, "scan-element", index=channel[-1], format=layout)
            parent = channels[device, kind, channel]
        ElementTree.SubElement(parent, "debug-attribute" if kind == "DEBUG" else "attribute", name=name)
    grammar = "".join(
        f"<!ELEMENT {element} ANY>" + "".join(f"<!ATTLIST {element} {name} CDATA #IMPLIED>" for name in names.split())
        for element, names in _ELEMENTS.items()
    )
    header = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>'
    return header.encode() + ElementTree.tostring(root)


def _key(device: str, *place: str) -> Key:
    *scope, name = place
    kind, channel = [*scope, "", ""][:2]
    return _IDS[device], kind, channel, name


def _sized(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)


class _Session:
    """One TCP connection. libiio opens one for attributes, and one more for each buffer."""

    def __init__(self, board: PlutoBoard, reader: BufferedIOBase, reply: Callable[[bytes], None]) -> None:
        self._board, self._reader, self._reply = board, reader, reply
        self._lock = board.radio.air.lock
        self._device: str | None = None
        self._mask = b""
        self._is_context = False
        self._boot = board.boots

    def run(self) -> None:
        try:
            while (line := self._reader.readline(MAX_LINE_BYTES)).endswith(b"\n") and line.strip() != b"EXIT":
                if words := line.decode(errors="replace").split():
                    with self._lock:
                        self._board.attend(self._boot)
                    self._reply(self._answer(words))
        finally:
            self._release()
            with self._lock:
                if self._is_context and self._boot == self._board.boots:
                    self._board.contexts -= 1

    def _answer(self, words: list[str]) -> bytes:
        try:
            return self._obey(words)
        except ConnectionError:
            raise
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)
        except (KeyError, ValueError):
            return b"%d\n" % -errno.EINVAL

    def _payload(self, size: str) -> bytes:
        if not 0 <= int(size) <= 4 * MAX_BUFFER_SAMPLES:
            raise ValueError(size)
        data = self._reader.read(int(size))
        if len(data) < int(size):
            raise ConnectionResetError
        return data

    def _become_context(self) -> None:
        with self._lock:
            if not self._is_context:
                if self._board.over_usb and self._board.contexts:
                    raise refusal(errno.EBUSY)
                self._board.contexts += 1
                self._is_context = True

    def _release(self) -> None:
        with self._lock:
            if self._device and self._boot == self._board.boots:
                self._board.close(self._device)
            self._device = None

    def _obey(self, words: list[str]) -> bytes:
        board = self._board
        match words:
            case ["PRINT"]:
                self._become_context()
                return _sized(_describe(board))
            case ["VERSION"]:
                return b"0.25.emulate\n"
            case ["TIMEOUT", _]:
                pass
            case ["READ", device, *place]:
                return _sized(board.read(_key(device, *place)).encode() + b"\0")
            case ["WRITE", device, *place, size]:
                value = self._payload(size)
                with self._lock:
                    board.write(_key(device, *place), value.rstrip(b"\0").decode())
                return b"%d\n" % len(value)
            case ["SET", device, "BUFFERS_COUNT", count]:
                with self._lock:
                    board.set_kernel_blocks(_IDS[device], int(count))
            case ["OPEN", device, count, mask, *flags] if not self._device:
                with self._lock:
                    board.open(_IDS[device], int(count), flags == ["CYCLIC"])
                self._device, self._mask = _IDS[device], mask.encode()
            case ["CLOSE", _]:
                self._release()
            case ["READBUF", _, size] if self._device == ADC and int(size) == 4 * board.buffers[ADC].count:
                with self._lock:
                    data = board.refill()
                return b"%d\n%s\n%s" % (len(data), self._mask, data)
            case ["WRITEBUF", _, size] if self._device == DAC:
                self._reply(b"0\n")  # invites the data
                data = self._payload(size)
                with self._lock:
                    board.push(data)
                return b"%d\n" % len(data)
            case _:
                raise ValueError(words[0])
        return b"0\n"


def serve(board: PlutoBoard, reader: BufferedIOBase, reply: Callable[[bytes], None]) -> None:
    _Session(board, reader, reply).run()
