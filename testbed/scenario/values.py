"""Checks on single values. Each accepts the spellings that people use, and says what is allowed."""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from pydantic import BeforeValidator

from radios.emulator.config import MODELS
from testbed import schemes


def suggest(word: str, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), by_lower, n=1, cutoff=0.6)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""


def shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _plain(word: str) -> str:
    return re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[\s_-]", "", word.lower()).replace("×", "x"))


def pick(value: Any, choices: Collection[str]) -> str:
    """The choice that `value` spells, whatever its case, spaces and hyphens."""
    if isinstance(value, str):
        value = value.replace("optimiz", "optimis")
        for choice in choices:
            if _plain(choice) == _plain(value):
                return choice
    raise ValueError(f"must be {_either(choices)}, not {shown(value)}{suggest(str(value), choices)}")


def _either(choices: Iterable[object]) -> str:
    *others, last = map(str, choices)
    return f"{', '.join(others)} or {last}" if others else last


def word(choices: Collection[str]) -> BeforeValidator:
    return BeforeValidator(lambda value: pick(value, choices))


def as_number(value: Any, whole: bool = False) -> float:
    if isinstance(value, str) and re.fullmatch(
        r"[-+]?(\d{1,20}(\.\d*)?|\.\d+)([eE][-+]?\d+)?", text := value.strip().replace("−", "-"), re.ASCII
    ):
        value = int(text) if text.isdigit() else float(text)
    if isinstance(value, np.integer | np.floating):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number without a unit, not {shown(value)}")
    if not abs(value) < 1e300:
        raise ValueError("must be a finite number")
    if whole and value != int(value):
        raise ValueError(f"must be a whole number, not {value}")
    return int(value) if whole else value


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError(f"must be from {low:.19g} to {high:.19g}, not {value:.19g}")
    return value


def between(low: float, high: float, whole: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda value: _within(as_number(value, whole), low, high))


def index_or_auto(value: Any) -> int | str:
    if isinstance(value, str) and _plain(value) == "auto":
        return "auto"
    try:
        return int(_within(as_number(value, whole=True), 0, 28))
    except ValueError:
        raise ValueError(f'must be "auto" or an index from 0 to 28, not {shown(value)}') from None


def c_rnti(value: Any) -> int:
    """In the range of TS 38.321 7.1. Logs often show one in hexadecimal."""
    if isinstance(value, str) and re.fullmatch(r"0[xX][\da-fA-F]{1,8}", value.strip(), re.ASCII):
        value = int(value, 16)
    return int(_within(as_number(value, whole=True), 1, 0xFFEF))


def nanoseconds(high: float) -> BeforeValidator:
    def check(value: Any) -> float:
        if 0 < (number := as_number(value)) < 1e-3:
            raise ValueError(f"is in ns, and {number:g} looks like seconds: write {number * 1e9:g}")
        return _within(number, 0, high)

    return BeforeValidator(check)


def one_of(choices: Collection[int]) -> BeforeValidator:
    def check(value: Any) -> float:
        if (number := as_number(value, whole=True)) not in choices:
            raise ValueError(f"must be {_either(choices)}, not {number}")
        return number

    return BeforeValidator(check)


def _refuse_other_unit(value: Any, lowest_hz: float, highest_hz: float) -> float:
    if isinstance(value, str) and re.search(r"[kmg](hz|s/s|sps)?\s*$", value, re.IGNORECASE):
        raise ValueError(f"is in Hz and takes no unit: for 7.68 MHz write 7.68e6, not {shown(value)}")
    number = as_number(value)
    for unit, power in (("MHz", 6), ("GHz", 9), ("kHz", 3)):
        if number < lowest_hz <= number * 10**power * (1 + 1e-12) and number * 10**power <= 2 * highest_hz:
            raise ValueError(f"is in Hz, and {number:.12g} looks like {unit}: write {number:.12g}e{power}")
    return number


def as_hertz(value: Any, low: float, high: float) -> float:
    return _within(_refuse_other_unit(value, low, high), low, high)


def hertz_between(low: float, high: float) -> BeforeValidator:
    return BeforeValidator(lambda value: as_hertz(value, low, high))


def hertz_of(choices: Collection[int], power: int) -> BeforeValidator:
    def spell(number: float) -> str:
        return f"{number / 10**power:.12g}e{power}"

    def check(value: Any) -> int:
        number = _refuse_other_unit(value, min(choices), max(choices))
        for choice in choices:
            if math.isclose(number, choice, rel_tol=1e-12):
                return choice
        raise ValueError(f"must be {_either(map(spell, choices))}, not {spell(number)}")

    return BeforeValidator(check)


def _scheme(name: Any) -> str:
    whole = [each for each, transmitter in schemes.TRANSMIT.items() if transmitter.receiver]
    halves = [each for each in schemes.TRANSMIT if each not in whole]
    transmitter, slash, receiver = str(name).partition("/")
    try:
        return f"{pick(transmitter, halves)}/{pick(receiver, schemes.RECEIVE)}" if slash else pick(transmitter, whole)
    except ValueError:
        raise ValueError(
            f"has no {shown(name)}. In TX/RX, the transmitter is {_either(halves)}, and the receiver "
            f"{_either(schemes.RECEIVE)}. With one name, a scheme is {_either(whole)}"
        ) from None


def _listed(value: Any, least: str) -> Sequence[Any]:
    """A list, or what is left of one after a shell has taken its quotes."""
    items = value.strip("[] ").split(",") if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not items:
        raise ValueError(f"must list at least {least}")
    return items


def scheme_list(value: Any) -> tuple[str, ...]:
    found: list[str] = []
    for name in _listed(value, f'one scheme, such as ["{schemes.BASELINE}"]'):
        pair = _scheme(name)
        schemes.outside_parts(pair)
        if pair in found:
            raise ValueError(f"lists {pair} twice")
        found.append(pair)
    return tuple(found)


def name_list(value: Any) -> tuple[str, ...]:
    return tuple(str(name).strip() for name in _listed(value, f'one name, such as ["slow"], not {shown(value)}'))


def times(value: Any) -> tuple[float, ...]:
    """One time in seconds, or a list of up to 1000."""
    items = value if isinstance(value, list | tuple) else [value]
    if len(items) > 1000:
        raise ValueError(f"may list up to 1000 times, not {len(items)}")
    return tuple(sorted(_within(as_number(item), 0, 1e6) for item in items))


def margins(value: Any) -> tuple[float, ...]:
    """Up to 8 places for an FFT window, each a share of the prefix."""
    if isinstance(value, str):
        value = [word for word in value.strip("[] ").split(",") if word.strip()]
    items = value if isinstance(value, list | tuple) else [value]
    if len(items) > 8:
        raise ValueError(f"may list up to 8 margins, not {len(items)}")
    return tuple(sorted({float(_within(as_number(item), 0, 0.5)) for item in items}))


def model_weights(value: Any) -> dict[str, float]:
    """One model's name, or a table of weights."""
    weights: dict[str, float] = {}
    for name, weight in value.items() if isinstance(value, dict) else [(value, 1)]:
        model = pick(name, MODELS)
        if model in weights:
            raise ValueError(f"lists {model} twice")
        try:
            weights[model] = _within(as_number(weight), 0, 1e9)
        except ValueError as error:
            raise ValueError(f"has a weight for {model} that {error}") from None
    if not any(weights.values()):
        raise ValueError("needs a weight above 0 for at least one model")
    return {model: weights[model] for model in MODELS if weights.get(model)}
