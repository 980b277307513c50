"""What the emulator is told. No radio ever sees it."""

import math
from dataclasses import dataclass, field

from radios.settings import LOOPBACK

AWGN = "awgn"
MODELS = (AWGN, "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E")
_THERMAL_DBM_PER_HZ = -174.0


@dataclass(frozen=True)
class LinkConfig:
    """The channel between two radios."""

    ends: tuple[str, str]
    model_weights: tuple[tuple[str, float], ...] = ((AWGN, 1.0),)  # one model is drawn for each drop
    gain: float = 1.0  # mean, in power
    delay_s: float = 0.0  # of the first path
    delay_spread_s: float = 0.0
    doppler_hz: float = 0.0
    reciprocal: bool = True  # or each direction fades by itself, as with separate antennas
    loss_db: float | None = None  # between the antenna ports; with it, the devices' own levels set the SNR


@dataclass(frozen=True)
class Rounds:
    """How the clock maps to the channel's own time.

    The clock is cut into rounds. The air plays each round `repeats` times with the same fading and
    noise, so that different signals can be compared in pairs, and then goes on where it stopped.
    A burst or a capture belongs wholly to the round in which it starts.
    """

    samples: int = 1 << 40
    origin_sample: int = 0
    repeats: int = 1
    per_drop: int = 1  # distinct rounds between independent draws of the channels
    unit_power_span: tuple[int, int] | None = None  # each drop is scaled to its mean gain over these, its first samples
    repeat_samples: int | None = None  # from one playing of a round to the next, if that is longer than the round

    def locate(self, sample: int) -> tuple[int, int]:
        """The drop and the channel time, in samples, at a clock time."""
        again, step = self.repeats - 1, self.repeat_samples or self.samples
        distinct, within = divmod(max(sample - self.origin_sample, 0), again * step + self.samples)
        return distinct // self.per_drop, sample - (distinct * again + within // step) * step


@dataclass(frozen=True)
class FrontEndConfig:
    """A radio's faults; `docs/scenarios.md` describes each. The defaults are none."""

    clock_ppm: float = 0.0
    warm_up_ppm: float = 0.0
    warm_up_s: float = 60.0
    delay_ns: float = 0.0
    lo_leakage_dbfs: float | None = None
    dc_dbfs: float | None = None
    dc_wander_dbfs: float | None = None
    tx_iq_gain_db: float = 0.0
    tx_iq_phase_deg: float = 0.0
    rx_iq_gain_db: float = 0.0
    rx_iq_phase_deg: float = 0.0
    phase_noise_deg: float = 0.0
    tx_ripple_db: float = 0.0
    rx_ripple_db: float = 0.0
    rolloff_db: float = 0.0
    saturation_dbfs: float | None = None
    tx_loss_db: float = 0.0
    excess_noise_db: float = 0.0
    spur_hz: float | None = None
    spur_db: float = 10.0


@dataclass(frozen=True)
class HabitsConfig:
    """What sets one emulated board apart, and what befalls it; `docs/scenarios.md` describes each.

    Some are for one kind of device, whose descriptor names them.
    """

    # These times count from when the cell began to start.
    transmitter_dies_at_s: float | None = None
    receiver_dies_at_s: float | None = None
    loose_cable_at_s: float | None = None
    loose_cable_db: float = 15.0
    stalls_at_s: tuple[float, ...] = ()
    stall_s: float = 6.0
    reboots_at_s: tuple[float, ...] = ()
    stale_capture_share: float = 0.0
    torn_capture_share: float = 0.0
    two_channels: bool = False
    blank_serial: bool = False
    # These times are on the device's own clock.
    overflow_at_s: tuple[float, ...] = ()
    lost_ack_at_s: tuple[float, ...] = ()
    late_burst_at_s: tuple[float, ...] = ()
    transmit_buffer_samples: int | None = None
    overflow_pause_s: float | None = None
    gpsdo: str | None = None


@dataclass(frozen=True)
class ClockConfig:
    """The air's time."""

    running: bool = False  # or it is virtual, and stands still while the hosts compute
    slowdown: float = 1.0  # the host's seconds in each of a running clock's
    age_s: float = 0.0  # a device's clock reads this much more than its driver set


@dataclass(frozen=True)
class Levels:
    """A device's absolute levels near 2.4 GHz, for links with a `loss_db`. `docs/lab.md` gives their sources."""

    output_dbm: float  # of a full-scale tone, at a tx_gain_db of 0
    noise_figure_db: float  # at the highest receive gain
    # The defaults are our estimates for an AD936x.
    adc_full_scale_dbm: float = 5.0  # at the antenna, at an rx_gain_db of 0
    adc_floor_dbfs: float = -68.0  # the noise that no gain changes, so the noise figure worsens as the gain falls

    def noise_dbm(self, rate_hz: float) -> float:
        """At the antenna, over the whole sampled band, without the ADC's own."""
        return _THERMAL_DBM_PER_HZ + 10 * math.log10(rate_hz) + self.noise_figure_db


@dataclass(frozen=True)
class DeviceConfig:
    kind: str = LOOPBACK  # its driver's name
    frontend: FrontEndConfig = field(default_factory=FrontEndConfig)
    tx_gain_db: float = 0.0  # the setting at which links without a `loss_db` have their stated gain
    habits: HabitsConfig = field(default_factory=HabitsConfig)
    levels: Levels | None = None


@dataclass(frozen=True)
class InterfererConfig:
    """A loop that these radios hear, without fading."""

    samples: bytes = field(repr=False)  # cf32, over the noise
    radios: tuple[str, ...]


@dataclass(frozen=True)
class WifiConfig:
    """Packets of white noise that every radio hears."""

    at_s: tuple[float, ...] = ()  # after the cell began to start
    packet_s: float = 2e-3
    power_db: float | None = 60.0  # over the noise
    duty: float = 0.0  # the share of all time that further packets take
    power_dbm: float | None = None  # at the antenna; it overrides `power_db`


@dataclass(frozen=True)
class AirConfig:
    sample_rate_hz: float
    links: tuple[LinkConfig, ...]
    noise_power: float  # per sample at every receiver; full scale is 1
    seed: int
    rounds: Rounds = Rounds()
    # With devices the radios have clocks of their own, and `rounds` does not apply.
    devices: dict[str, DeviceConfig] = field(default_factory=dict)
    frequency_hz: float = 0.0
    interferer: InterfererConfig | None = None
    wifi: WifiConfig | None = None
    clock: ClockConfig = ClockConfig()
