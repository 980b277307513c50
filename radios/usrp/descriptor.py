"""The USRP's entry in the table of drivers."""

import os
import re
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from radios.descriptor import Driver, EmulatedDevice, Finding
from radios.emulator.config import Levels
from radios.interface import RadioError
from radios.settings import EMULATED, Settings
from radios.usrp import arguments, host, library, setup
from radios.usrp.driver import Usrp

if TYPE_CHECKING:
    from radios.emulator.own_clocks.transceiver import Transceiver

_WARNING = re.compile(r"\[(?:WARNING|ERROR|FATAL)\] (.*(?:\n(?!\[|\w*\[|[OUDLS]+$).+)*)", re.MULTILINE)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def _is_b2xx(address: str) -> bool:
    return address == EMULATED or arguments.parse(address).get("type") in ("b200", "emulated")


class _Usrp(Driver):
    name, title, forms = "usrp", "USRP", ("usrp:ARGS",)
    library = "UHD"
    has_timestamps = True
    has_rf_channels = True
    habits = (
        "overflow_at_s",
        "lost_ack_at_s",
        "late_burst_at_s",
        "transmit_buffer_samples",
        "overflow_pause_s",
        "two_channels",
        "gpsdo",
    )
    tx_gain_range_db, low_tx_gain_db, cable_tx_gain_db = (0.0, 89.75), 10.0, 65.0
    levels = Levels(output_dbm=20.0 - 89.75, noise_figure_db=8.0)

    def spell(self, address: str) -> str:
        address = arguments.join(given := arguments.parse(address))
        located = given.get("type") == "b200" or given.keys() & {"addr", "resource"}
        if not (re.fullmatch(r"(\w+=[\w.:/+-]+,)+", address + ",", re.ASCII) and "type" in given and located):
            raise ValueError("must say which USRP it is, as usrp:type=b200,serial=SERIAL or usrp:type=x300,addr=HOST")
        return address

    def tx_gain_range_of(self, address: str) -> tuple[float, float] | None:
        return self.tx_gain_range_db if _is_b2xx(address) else arguments.tx_gain_range_db(address)

    def cable_tx_gain_of(self, address: str) -> float:
        """Only a B2xx's levels are known here, so any other starts at its lowest gain."""
        return self.cable_tx_gain_db if _is_b2xx(address) else 0.0

    def check_references(self, address: str, clock_source: str, time_source: str) -> None:
        arguments.check_references(address, clock_source, time_source)

    def check_rate(self, address: str, sample_rate_hz: int) -> None:
        if address != EMULATED:
            arguments.complete(address, sample_rate_hz)

    def check_library(self, address: str) -> None:
        if address == EMULATED and not os.environ.get("UHD_MODULE_PATH"):
            raise RadioError(
                "usrp:emulated needs the test plugin in UHD_MODULE_PATH (see docs/usrp.md). "
                "For a real one, set radio to usrp:type=b200,serial=SERIAL or the like"
            )
        library.load()

    def open(self, settings: Settings) -> Usrp:
        return Usrp(settings)

    def emulate(self, radio: "Transceiver") -> EmulatedDevice:
        from radios.emulator.devices import usrp

        board, clock = usrp.UsrpBoard(radio), radio.air.config.clock
        address = "type=emulated,addr=127.0.0.1,port={port}" + f",slowdown={clock.slowdown}" * clock.running
        return EmulatedDevice(board, partial(usrp.serve, board), address)

    def identify(self, settings: Settings) -> tuple[str | None, str | None]:
        given = arguments.parse(settings.address)
        serial = given.get("serial") or settings.serial
        place = given.get("addr") or given.get("resource") or given.get("name")
        return serial, ":".join(filter(None, [place, given.get("port")])) or ("" if serial else f"type={given['type']}")

    def examine_host(self, radios: list[Settings]) -> list[Finding]:
        return host.examine(radios)

    def cautions(self, details: Mapping[str, str | float]) -> list[str]:
        if details.get("gpsdo") != setup.NO_FIX:
            return []
        return [
            "its GPSDO has no fix. It serves as a reference, but is not locked to other radios' GPSDOs. "
            "For that, check its antenna, and allow some minutes after power-on"
        ]

    def warnings(self, stderr: str) -> list[str]:
        r"""Each on one line, and once.

        >>> DRIVER.warnings("[INFO] [B200] Hello\n[WARNING] [UDP] Too small.\nTarget: 5\nOO\n[ERROR] [USB] Gone\n" * 2)
        ['UHD says: [UDP] Too small. Target: 5', 'UHD says: [USB] Gone']
        """
        found = (" ".join(text.split()) for text in _WARNING.findall(_COLOUR.sub("", stderr)))
        return [f"UHD says: {text}" for text in dict.fromkeys(found)]


DRIVER = _Usrp()
