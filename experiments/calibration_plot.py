"""A calibration's faults, before and after."""

import numpy as np
from matplotlib.figure import Figure

from calibration.profile import Profile
from calibration.values import unpack

FAULTS = {"tx_image": "TX image, dBc", "rx_image": "RX image, dBc", "leakage": "LO leakage, dBFS", "dc": "DC, dBFS"}
_BEFORE, _AFTER = "#c44e52", "#4c72b0"


def draw(profile: Profile) -> Figure:
    figure = Figure(figsize=(12, max(8, 1.6 * len(profile.radios))), layout="constrained")
    mark = " (emulated)" if profile.emulated else ""
    figure.suptitle(
        f"Calibration at {profile.frequency_hz / 1e6:g} MHz and {profile.sample_rate_hz / 1e6:g} MS/s{mark}"
    )
    axes = figure.subplot_mosaic([["faults", "drive"], ["faults", "size"], ["faults", "phase"]])

    rows = [
        (f"{name}: {title}", getattr(radio.before, key).level_db, getattr(radio.after, key).level_db)
        for name, radio in profile.radios.items()
        for key, title in FAULTS.items()
    ]
    rows += [
        (f"{name}: downlink against uplink, dB", link.mismatch_before_db.value, link.mismatch_after_db.value)
        for name, link in profile.links.items()
    ]
    labels, before, after = zip(*rows, strict=True)
    places = np.arange(len(rows))
    axes["faults"].hlines(places, before, after, color="0.8", zorder=1)
    axes["faults"].scatter(before, places, color=_BEFORE, label="before")
    axes["faults"].scatter(after, places, color=_AFTER, marker="s", label="after")
    axes["faults"].set(yticks=places, yticklabels=labels, ylim=(len(rows), -1.5), xlabel="level", title="Faults")
    axes["faults"].legend(ncols=2, loc="upper center")

    colours = {name: f"C{n % 10}" for n, name in enumerate(profile.radios)}
    for name, radio in profile.radios.items():
        axes["drive"].plot(*zip(*radio.evm_by_drive_db, strict=True), "o-", color=colours[name], label=f" {name}")
        if radio.knee_dbfs:
            axes["drive"].axvline(radio.knee_dbfs.value, color=colours[name], linestyle=":")
    axes["drive"].set(xlabel="drive, dBFS", ylabel="EVM, dB", title="EVM, dotted where it turns up")
    axes["drive"].legend()

    for name, link in profile.links.items():
        megahertz, ratio = np.array(link.reciprocity.frequencies_hz) / 1e6, unpack(link.reciprocity.ratio)
        axes["size"].plot(megahertz, 20 * np.log10(np.abs(ratio)), color=colours[name], label=f" {name}")
        axes["phase"].plot(megahertz, np.degrees(np.unwrap(np.angle(ratio))), color=colours[name])
    axes["size"].set(ylabel="dB", title="Downlink over uplink")
    axes["size"].legend()
    axes["phase"].set(xlabel="from the carrier, MHz", ylabel="degrees")
    for each in axes.values():
        each.grid(alpha=0.3)
    return figure
