"""The table of radios that have a vendor's library behind them."""

import os

from radios.interface import Device, RadioError
from radios.settings import Settings, kind_of


def check_library(radio: str) -> None:
    """Raise RadioError, with the fix, unless this radio's library can be used. It opens nothing."""
    if kind_of(radio) == "pluto":
        from radios.pluto import library as pluto

        pluto.load()
    elif kind_of(radio) == "usrp":
        from radios.usrp import library as usrp

        if radio == "usrp:emulated" and not os.environ.get("UHD_MODULE_PATH"):
            raise RadioError(
                "usrp:emulated needs the test plugin in UHD_MODULE_PATH (see docs/lab.md). "
                "For a real one, set radio to usrp:type=b200,serial=SERIAL or the like"
            )
        usrp.load()


def open_device(settings: Settings) -> Device:
    if kind_of(settings.radio) == "pluto":
        from radios.pluto.driver import Pluto

        return Pluto(settings)
    from radios.usrp.driver import Usrp

    return Usrp(settings)
