"""Tells a link that has died from one in a deep fade, by how its level fell and for how long it stayed down."""

import math
import statistics
from collections import deque
from dataclasses import dataclass, field

from calibration.values import decibels
from testbed.health.faults import Fault

NOTHING = 0.5  # an SNR that pure noise does not reach in one capture
_FAINTEST = 0.1  # and in many
_CALM_DB = 3.0  # from one exchange to the next
_RESTLESS_SHARE = 0.3  # of a link's changes that are larger, if it fades within a few exchanges
_RESTLESS_EXCHANGES = 4  # after which such a link has another channel
_REMEMBERED = 32  # changes, and channels
_NEWEST_CHANNELS = 3  # by which the usual level follows a step down
_GAP_EXCHANGES = 4  # without a level, in which a link that moves may have faded
_JUMP_DB = 20.0  # more than a loose cable costs
_ONE_WAY_JUMP_DB = 10.0  # a loose cable at an antenna would cost both directions
_ONE_WAY_LEVELS = 8
# Flat Rayleigh fading is x dB deep in a share of 10^(-x/10) of its channels, so the depths of independent ones add up.
_NO_FADE_DB = 40.0
_NO_FADE_BOTH_WAYS_DB = 60.0  # a fade takes the way back too, and so does a step that the usual level has yet to follow
_CUT_SHORT_DB = 30.0  # one channel in a thousand
_USUAL_DEPTH_DB = 6.0  # which each channel is allowed, or enough shallow fades would add up too
_LASTING_LEVELS = 48  # of nothing but noise, in a link too weak to fall far
_LASTING_FALL_DB = 10.0
_RECENT_LEVELS = 8
_STRONG = 30.0  # an SNR at which no receiver loses a burst
_MOST_LEVELS = 400  # of a spell; later ones tell nothing new


@dataclass(frozen=True)
class Reading:
    """One link in one exchange, in which neither radio had a fault."""

    exchange: int
    drop: int  # it changes whenever the emulator draws the channel anew
    heard: bool  # the listener found the burst
    snr: float | None  # of a resource element, as a ratio; None if it was not measured
    flawed: bool = False  # it lost blocks


@dataclass
class Spell:
    """Exchanges in a row in which a link was not heard."""

    first: int
    heard_at: int  # the last exchange before it in which the link was
    readings: list[Reading] = field(default_factory=list)  # those with a level
    exchanges: int = 0
    closed: bool = False
    dead: bool = False  # no fade explains it
    way_back_works: bool = False
    others_heard: int = 0  # its faint exchanges in which another UE's link was heard, in the same direction
    verdict: Fault | None = None

    @property
    def snr(self) -> float:
        """The median, since a capture at either end may hold a part of a burst."""
        return statistics.median_low(each.snr or 0.0 for each in self.readings)

    def began_with(self, other: "Spell") -> bool:
        """As far as the exchanges in which both were heard can tell."""
        return self.heard_at <= other.first and other.heard_at <= self.first


def _fall_db(before: float, after: float, floor: float = NOTHING) -> float:
    return decibels(max(before, floor) / max(after, floor))


class LinkHistory:
    """How one link has behaved of late. Give it each `Reading`, in order."""

    def __init__(self, starting_snrs: list[float], redrawn: bool) -> None:
        """`starting_snrs` are from start-up. If the link is `redrawn`, each was of another channel."""
        self.spell: Spell | None = None  # the newest, which may be closed
        self._channels = deque(starting_snrs, _REMEMBERED)  # a level of each
        self._moved: deque[bool] = deque(maxlen=_REMEMBERED)  # for each change within a drop: it was not calm
        self._last: Reading | None = None  # that was heard, and has a level
        self._heard_at = -1
        self._recent: deque[float] = deque(maxlen=_RECENT_LEVELS)  # the last levels at which it was heard
        for snr in [] if redrawn else starting_snrs[-3:]:
            self._remember(Reading(-1, 0, True, snr))

    @property
    def usual(self) -> float:
        """Its SNR, as a ratio."""
        snrs = list(self._channels) or [0.0]
        return min(statistics.median(snrs), max(snrs[-_NEWEST_CHANNELS:]))

    @property
    def open_spell(self) -> Spell | None:
        return self.spell if self.spell and not self.spell.closed else None

    def works(self, reading: Reading) -> bool:
        """It is heard, at a level that is no deep fade."""
        return reading.heard and reading.snr is not None and _fall_db(self.usual, reading.snr) < _ONE_WAY_JUMP_DB

    def is_faint(self, snr: float | None) -> bool:
        """Far below the level at which it was last heard."""
        return snr is not None and (snr < NOTHING or _fall_db(self._last_snr, snr) > _ONE_WAY_JUMP_DB)

    def is_unchanged(self, snr: float | None) -> bool:
        """Strong, and at about the level at which it was last heard."""
        return snr is not None and snr > _STRONG and abs(_fall_db(self._last_snr, snr)) < 2 * _CALM_DB

    @property
    def _last_snr(self) -> float:
        return (self._last.snr or 0.0) if self._last else self.usual

    @property
    def _restless(self) -> bool:
        return sum(self._moved) > _RESTLESS_SHARE * len(self._moved)

    def add(self, reading: Reading) -> None:
        """It opens, extends or closes the `spell`."""
        spell = self.open_spell
        if reading.heard:
            if spell:
                spell.closed = True
                spell.dead |= self._jumps(spell, reading, -1)
            self._heard_at = reading.exchange
            if reading.snr is not None:
                self._remember(reading)
            return
        if spell is None:
            spell = self.spell = Spell(reading.exchange, self._heard_at)
        spell.exchanges += 1
        if reading.snr is not None and not (spell.dead and spell.readings) and len(spell.readings) < _MOST_LEVELS:
            spell.readings.append(reading)
            spell.dead |= self._jumps(spell, self._last, 0) or self._is_too_deep(spell) or self._stays_gone(spell)

    def cut_short(self) -> None:
        """A node has left, or the run ends. An open spell will get no further evidence, so less must do."""
        if (spell := self.open_spell) and spell.readings:
            spell.dead |= _fall_db(self.usual, spell.snr) > _CUT_SHORT_DB

    def _remember(self, reading: Reading) -> None:
        last, snr, self._last = self._last, reading.snr or 0.0, reading
        self._recent.append(snr)
        if last and last.drop == reading.drop:
            self._moved.append(abs(_fall_db(1 + (last.snr or 0.0), 1 + snr)) > _CALM_DB)
        if reading.exchange >= 0 and (last is None or self._channel(last) != self._channel(reading)):
            self._channels.append(snr)

    def _channel(self, reading: Reading) -> tuple[int, int]:
        """Readings that differ in this are of independent channels."""
        return reading.drop, reading.exchange // _RESTLESS_EXCHANGES if self._restless else 0

    def _jumps(self, spell: Spell, heard: Reading | None, edge: int) -> bool:
        """Between `heard` and that end of the spell's readings, a link that holds still went or came all at once."""
        if heard is None or heard.snr is None or not spell.readings or len(self._moved) < 2 or self._restless:
            return False
        nearest, count = spell.readings[edge], len(spell.readings)
        if nearest.drop != heard.drop:
            return False
        # A link that moves passes through its deepest fades quickly, and may reach one while it is not watched.
        if any(self._moved) and (count < 2 or abs(nearest.exchange - heard.exchange) > _GAP_EXCHANGES):
            return False
        floor = max(NOTHING / math.sqrt(count), _FAINTEST)
        fall_db = _fall_db(heard.snr, spell.snr, floor)
        if spell.way_back_works and count >= _ONE_WAY_LEVELS and spell.snr <= floor:
            return fall_db > _ONE_WAY_JUMP_DB
        return fall_db > _JUMP_DB

    def _stays_gone(self, spell: Spell) -> bool:
        """It went into the noise within a few exchanges, and has left no trace since.

        A channel that moves so quickly would have come back. One that the emulator has drawn anew may be a fade.
        """
        if len(spell.readings) < _LASTING_LEVELS or self._last is None:
            return False
        drops = {each.drop for each in spell.readings}
        if self._last.drop not in drops and len(drops) < _NEWEST_CHANNELS:
            return False
        left = statistics.median_low(each.snr or 0.0 for each in spell.readings[:_LASTING_LEVELS])
        return left <= _FAINTEST and _fall_db(max(self._recent), left, _FAINTEST / 2) > _LASTING_FALL_DB

    def _is_too_deep(self, spell: Spell) -> bool:
        """Its channels lie further below the usual level, in all, than fading puts them."""
        if spell.snr > NOTHING and _fall_db(self.usual, spell.snr) < _JUMP_DB:
            return False
        snrs: dict[tuple[int, int], list[float]] = {}
        for each in spell.readings:
            snrs.setdefault(self._channel(each), []).append(each.snr or 0.0)
        depths_db = [_fall_db(self.usual, statistics.median_low(each)) for each in snrs.values()]
        total_db = sum(max(depth_db - _USUAL_DEPTH_DB, 0) for depth_db in depths_db)
        return total_db > (_NO_FADE_DB if spell.way_back_works else _NO_FADE_BOTH_WAYS_DB)
