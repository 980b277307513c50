"""The paper's figures. Each has a column of panels for each UE."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.paper.study import UES
from experiments.paper.windows import ERRORS, PREFIXES, SCHEMES, Windows
from experiments.report.figures import canvas, finish, mean_db, megahertz, style

_ALL = list(dict.fromkeys(SCHEMES["T"] + SCHEMES["R"]))


def _panels(title: str, rows: int = 1) -> tuple[Figure, Any]:
    figure, axes = canvas(title, True, rows, 2, (4.6, 3))
    for panel, ue in zip(axes[0], UES, strict=True):
        panel.set_title(f"{ue} UE")
    return figure, axes


def _curves(axes: Any, kinds: str) -> Iterator[tuple[Any, str, str, str, dict[str, Any]]]:
    """The panel, kind, scheme and UE of each curve, and how to draw it."""
    for row, kind in zip(axes, kinds, strict=True):
        for panel, ue in zip(row, UES, strict=True):
            for scheme in SCHEMES[kind]:
                yield panel, kind, scheme, ue, style(_ALL.index(scheme)) | {"label": scheme}


def _distribution(panel: Any, samples: np.ndarray, ue: str, **looks: Any) -> None:
    values, counts = np.unique(samples, return_counts=True)
    panel.semilogy(100 * values / PREFIXES[ue], counts / counts.sum(), marker=".", **looks)
    panel.set(ylabel="probability", ylim=(1e-5, 1.5))


def emission(windows: Windows) -> Figure:
    figure, axes = _panels("Out-of-band emission of each UE's signal")
    for panel, ue in zip(axes[0], UES, strict=True):
        excess = windows.excess_db(ue)
        curves = [(name, windows.of("spectrum", name, ue)) for name in ("none/none", "etw", "f-ofdm", "nc-ofdm")]
        curves += [
            (f"alg1, {db:+d} dB excess", windows.of("spectrum", "alg1/none", ue)[excess == db]) for db in (-5, 0, 5)
        ]
        for index, (name, spectra) in enumerate(curves):
            panel.plot(megahertz(spectra[0]), mean_db(spectra), label=name, linewidth=1, **style(index))
        panel.set(
            xlabel="from the carrier, MHz", ylabel="dB", ylim=(-70, 5), xlim=(-0.5, 2) if ue == "slow" else (-2, 0.5)
        )
    return finish(figure)


def against_snr(windows: Windows) -> Figure:
    figure, axes = _panels("Mean window length against excess SNR", 2)
    for panel, kind, scheme, ue, looks in _curves(axes, "TR"):
        excess, shares = windows.excess_db(ue), windows.shares(kind, scheme, ue)
        panel.plot(np.unique(excess), [shares[excess == db].mean() for db in np.unique(excess)], marker=".", **looks)
        panel.set(xlabel="SNR above the other UE's, dB", ylabel=f"{kind} / K")
    return finish(figure)


def against_optimum(windows: Windows) -> Figure:
    figure, axes = _panels("Error against the best lengths found")
    for panel, ue in zip(axes[0], UES, strict=True):
        for index, name in enumerate(ERRORS):
            _distribution(
                panel, windows.error(name, ue), ue, label=name.replace(" against", "\nagainst"), **style(index)
            )
        panel.set_xlabel("error, % of the prefix")
    return finish(figure)


def across_band(windows: Windows, kind: str) -> Figure:
    figure, axes = _panels(f"{'Transmit' if kind == 'T' else 'Receive'} window length across the band")
    for panel, _, scheme, ue, looks in _curves(axes, kind):
        shares = windows.shares(kind, scheme, ue).mean(axis=(0, 2))
        panel.plot(np.arange(len(shares)) - (len(shares) - 1) / 2, shares, **looks)
        panel.set(xlabel="subcarriers from the band's centre", ylabel=f"{kind} / K")
    return finish(figure)


def neighbours(windows: Windows, kind: str) -> Figure:
    figure, axes = _panels(f"Differences in {kind} between neighbours", 2)
    for axis, name in ((1, "subcarriers"), (2, "symbols")):
        for panel, _, scheme, ue, looks in _curves(axes[axis - 1 : axis], kind):
            _distribution(panel, np.abs(np.diff(windows.of(kind, scheme, ue), axis=axis)), ue, **looks)
            panel.set_xlabel(f"between adjacent {name}, % of the prefix")
    return finish(figure)


def distributions(windows: Windows) -> Figure:
    figure, axes = _panels("Window lengths", 2)
    for panel, kind, scheme, ue, looks in _curves(axes, "TR"):
        _distribution(panel, windows.of(kind, scheme, ue), ue, **looks)
        panel.set_xlabel(f"{kind}, % of the ordinary prefix")
    return finish(figure)


def draw(windows: Windows) -> dict[str, Figure]:
    return {
        "emission": emission(windows),
        "length-against-snr": against_snr(windows),
        "error-against-optimum": against_optimum(windows),
        "receive-across-band": across_band(windows, "R"),
        "transmit-across-band": across_band(windows, "T"),
        "transmit-neighbours": neighbours(windows, "T"),
        "receive-neighbours": neighbours(windows, "R"),
        "length-distributions": distributions(windows),
    }
