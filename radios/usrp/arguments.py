"""UHD's device arguments, which are a USRP's address, and what they tell of the device before it is opened."""

from radios.settings import SOURCES

_B2XX_CLOCKS_HZ = 30_720_000, 46_080_000, 61_440_000  # it takes any up to the last (ad9361_device.cpp)
# Of each family's few master clocks, the only one that divides to an NR rate.
_CLOCKS_HZ = {"x300": 184_320_000, "n3xx": 122_880_000, "n320": 245_760_000, "x4xx": 245_760_000}
# From ad9361_ctrl.hpp, and the constants of the daughterboards e3xx, magnesium, rhodium and zbx. An X3xx takes any
# daughterboard, and `type=n3xx` may be an N310 or an N320.
_MOST_TX_GAINS_DB = {"b200": 89.75, "e3xx": 89.75, "n300": 65.0, "n310": 65.0, "n320": 60.0, "x4xx": 60.0}
# The scenario's key for each argument that names a reference. The short ones are srsRAN's.
_REFERENCE_KEYS = {
    "clock_source": "clock_source",
    "clock": "clock_source",
    "time_source": "time_source",
    "sync": "time_source",
}


def parse(address: str) -> dict[str, str]:
    """The value of each `key=value` between the commas."""
    return {key.strip(): value.strip() for key, _, value in (part.partition("=") for part in address.split(","))}


def join(arguments: dict[str, str]) -> str:
    """The reverse of `parse`."""
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def tx_gain_range_db(address: str) -> tuple[float, float] | None:
    """None where it depends on a daughterboard that the address does not name.

    >>> tx_gain_range_db("type=n3xx,product=n310,addr=lab"), tx_gain_range_db("type=x300,addr=lab")
    ((0.0, 65.0), None)
    """
    given = parse(address)
    family = given.get("product") if given.get("type") == "n3xx" else given.get("type")
    return (0.0, _MOST_TX_GAINS_DB[family]) if family in _MOST_TX_GAINS_DB else None


def check_references(address: str, clock_source: str, time_source: str) -> None:
    """Raise ValueError if an argument names another reference than the scenario's key, which would replace it."""
    chosen = {"clock_source": clock_source, "time_source": time_source}
    for argument, source in parse(address).items():
        key = _REFERENCE_KEYS.get(argument.lower())
        if key is None or source == chosen[key]:
            continue
        if source in SOURCES:
            fix = f'Set {key} = "{source}" beside its radio, or take the argument out'
        else:
            fix = f"Take the argument out, and set {key} beside its radio to one of {', '.join(SOURCES)}"
        raise ValueError(f"has {argument}={source} among UHD's arguments, but its {key} is {chosen[key]}. {fix}")


def complete(address: str, sample_rate_hz: int) -> dict[str, str]:
    """The user's arguments, with a master clock that this rate divides, unless they name one.

    Raises ValueError if the device has no such clock.
    """
    given, defaults = parse(address), {}
    family = "n320" if given.get("product") == "n320" else given["type"]
    if family in ("b200", "emulated"):
        # An even divisor engages the half-band filter. The default 16 frames hold only 2 ms of samples.
        clock_hz = next((hz for hz in _B2XX_CLOCKS_HZ if hz % (2 * sample_rate_hz) == 0), sample_rate_hz)
        defaults = {"master_clock_rate": clock_hz, "num_recv_frames": 512, "num_send_frames": 128}
    elif family in _CLOCKS_HZ and "master_clock_rate" not in given:
        if (clock_hz := _CLOCKS_HZ[family]) % sample_rate_hz:
            raise ValueError(
                f"cannot sample at {sample_rate_hz / 1e6:g} MS/s: a USRP of its kind only divides a master clock of "
                f"{clock_hz / 1e6:g} MHz. Use 7.68, 15.36, 30.72 or 61.44 MS/s, or a B2xx or X3xx"
            )
        defaults = {"master_clock_rate": clock_hz}
    return {key: str(value) for key, value in defaults.items()} | given
