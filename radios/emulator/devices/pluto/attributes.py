"""An emulated Pluto's IIO attributes, in the worst state that its last user can have left them in.

The names follow a real board's description (pyadi-iio, test/emu/devices/pluto.xml) and adi/tddn.py.
"""

import errno
import math

PHY, DAC, ADC, TDD = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc", "iio-axi-tdd-0"
Key = tuple[str, str, str, str]  # device; INPUT, OUTPUT, DEBUG or ""; channel; attribute
Attributes = dict[Key, str]

RATE: Key = PHY, "INPUT", "voltage0", "sampling_frequency"
RX_GAIN: Key = PHY, "INPUT", "voltage0", "hardwaregain"
RX_GAINS: Key = PHY, "INPUT", "voltage0", "hardwaregain_available"
RX_LO: Key = PHY, "OUTPUT", "altvoltage0", "frequency"
RX_OFF: Key = PHY, "OUTPUT", "altvoltage0", "powerdown"
TX_LO: Key = PHY, "OUTPUT", "altvoltage1", "frequency"
TX_OFF: Key = PHY, "OUTPUT", "altvoltage1", "powerdown"
FIR_ON: Key = PHY, "INPUT", "out", "voltage_filter_fir_en"
ENSM_MODE: Key = PHY, "", "", "ensm_mode"  # the chip's state machine; it sends and receives only in `fdd`
CALIB_MODE: Key = PHY, "", "", "calib_mode"
LOOPBACK: Key = PHY, "DEBUG", "", "loopback"
TEST_TONE: Key = PHY, "DEBUG", "", "bist_tone"
QUADRATURE_TRACKING: Key = PHY, "INPUT", "voltage0", "quadrature_tracking_en"
RF_DC_TRACKING: Key = PHY, "INPUT", "voltage0", "rf_dc_offset_tracking_en"
BB_DC_TRACKING: Key = PHY, "INPUT", "voltage0", "bb_dc_offset_tracking_en"
TDD_ON: Key = TDD, "", "", "enable"
DIRECTIONS = {ADC: "INPUT", DAC: "OUTPUT"}
GPS_L1_HZ = 1_575_420_000


def left_by_the_last_user(channels: int) -> Attributes:
    """Asleep, so it is silent until someone wakes it, and then it sends tones in the GPS band."""
    attributes = {
        RATE: "30720000",
        RX_GAINS: "[-3 1 71]",
        RX_LO: str(GPS_L1_HZ),
        RX_OFF: "1",
        TX_LO: str(GPS_L1_HZ),
        TX_OFF: "0",
        FIR_ON: "0",
        ENSM_MODE: "sleep",
        CALIB_MODE: "auto",
        LOOPBACK: "1",
        TEST_TONE: "1",
        QUADRATURE_TRACKING: "0",
        RF_DC_TRACKING: "0",
        BB_DC_TRACKING: "0",
        TDD_ON: "0",
        (PHY, "DEBUG", "", "bist_prbs"): "0",
        (PHY, "INPUT", "voltage0", "rf_bandwidth"): "18000000",
        (PHY, "OUTPUT", "voltage0", "rf_bandwidth"): "18000000",
        (PHY, "", "", "filter_fir_config"): "FIR Rx: 0,0 Tx: 0,0",
        (PHY, "", "", "trx_rate_governor"): "highest_osr",
        (PHY, "", "", "xo_correction"): "39999870",
    }
    for channel in (f"voltage{number}" for number in range(channels)):
        attributes[PHY, "INPUT", channel, "hardwaregain"] = "71.000000 dB"
        attributes[PHY, "INPUT", channel, "gain_control_mode"] = "slow_attack"
        attributes[PHY, "OUTPUT", channel, "hardwaregain"] = "-10.000000 dB"
    for tone in range(4 * channels):
        for name, value in (("raw", "1"), ("scale", "0.250000"), ("frequency", "1000000"), ("phase", "0")):
            attributes[DAC, "OUTPUT", f"altvoltage{tone}", name] = value
    for device, direction in DIRECTIONS.items():
        for part in range(2 * channels):  # I and Q
            attributes[device, direction, f"voltage{part}", "calibscale"] = "0.500000" if part % 2 else "1.000000"
            attributes[device, direction, f"voltage{part}", "calibphase"] = "0.000000" if part % 2 else "0.200000"
        attributes[device, direction, "voltage0", "sampling_frequency"] = "3840000"
        attributes[device, direction, "voltage0", "sampling_frequency_available"] = "30720000 3840000 "
    for gate in range(3):  # as pyadi-iio's examples/pluto_tddn.py leaves them
        attributes[TDD, "OUTPUT", f"channel{gate}", "enable"] = "1"
        attributes[TDD, "OUTPUT", f"channel{gate}", "polarity"] = "0"
    return attributes


def at_power_on(channels: int) -> Attributes:
    """Awake, with its oscillators on in the 2.4 GHz band, and its tone generators at zero."""
    attributes = left_by_the_last_user(channels)
    attributes |= {RX_LO: "2400000000", TX_LO: "2450000000", ENSM_MODE: "fdd"}
    attributes |= dict.fromkeys((RX_OFF, LOOPBACK, TEST_TONE), "0")
    attributes |= dict.fromkeys((QUADRATURE_TRACKING, RF_DC_TRACKING, BB_DC_TRACKING), "1")
    attributes[PHY, "", "", "trx_rate_governor"] = "nominal"
    neutral = {"scale": "0.000000", "calibscale": "1.000000", "calibphase": "0.000000", "enable": "0"}
    attributes |= {key: neutral[key[3]] for key in attributes if key[3] in neutral}
    return attributes | {(TDD, "OUTPUT", f"channel{gate}", "polarity"): "1" for gate in (1, 2)}


def refusal(number: int) -> OSError:
    """What a driver in the board's kernel answers with this errno."""
    return OSError(number, errno.errorcode[number])


def number_within(text: str, low: float, high: float) -> float:
    """The number that was written, or EINVAL."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise refusal(errno.EINVAL)
    return value
