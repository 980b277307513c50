"""The Pluto's entry in the table of drivers."""

import re
from functools import partial
from typing import TYPE_CHECKING

from radios.descriptor import Driver, EmulatedDevice
from radios.emulator.config import Levels
from radios.pluto import library
from radios.pluto.driver import Pluto
from radios.pluto.setup import MUTED_DB
from radios.settings import Settings

if TYPE_CHECKING:
    from radios.emulator.own_clocks.transceiver import Transceiver


class _Pluto(Driver):
    name, title, forms = "pluto", "Pluto", ("pluto:URI", "pluto:emulated")
    library = "libiio and pyadi-iio"
    has_timestamps = has_references = False
    habits = "two_channels", "blank_serial", "stalls_at_s", "reboots_at_s"
    tx_gain_range_db, low_tx_gain_db, cable_tx_gain_db = (MUTED_DB, 0.0), -40.0, -15.0
    levels = Levels(output_dbm=7.0, noise_figure_db=3.0)

    def spell(self, address: str) -> str:
        if not re.fullmatch(r"ip:[\w.-]+(:\d+)?|usb:\d+\.\d+\.\d+", address, re.ASCII):
            raise ValueError("must give the Pluto's URI, as pluto:ip:HOST or pluto:usb:1.2.5, or be pluto:emulated")
        return address

    def check_library(self, address: str) -> None:
        library.load()

    def open(self, settings: Settings) -> Pluto:
        return Pluto(settings)

    def emulate(self, radio: "Transceiver") -> EmulatedDevice:
        from radios.emulator.devices.pluto import board, iiod

        pluto = board.PlutoBoard(radio)
        return EmulatedDevice(pluto, partial(iiod.serve, pluto), "ip:127.0.0.1:{port}")


DRIVER = _Pluto()
