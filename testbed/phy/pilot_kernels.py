"""The hot loops of timing and estimation. They share a file since Numba's cache does not see changes in another.

The pilots' covariance A is Hermitian and Toeplitz. With J the reversal and Q = (I + jJ) / sqrt(2), Q^H A Q is real,
and so are its eigenvectors. Pilots are therefore *folded* by Q^H, after which the real and the imaginary part are
transformed alike, each as a *row*. Rows come in fours, and are padded to whole lanes.
"""

import numpy as np

from testbed.phy.arrays import LANES, Complex, Real, Singles, bare_kernel
from testbed.phy.dmrs import COMB
from testbed.phy.lanes import load, store, zeros

_HALF_ROOT = 0.5**0.5


@bare_kernel
def peak(values: Complex, first: int, end: int, powers: Real) -> int:
    """The column from `first` to before `end` with the most power. `powers` becomes that of each."""
    best = first
    for n in range(len(powers)):
        powers[n] = 0
    for row in range(len(values)):
        for n in range(len(powers)):
            powers[n] += values[row, n].real * values[row, n].real + values[row, n].imag * values[row, n].imag
    for n in range(first, end):
        if powers[n] > powers[best]:
            best = n
    return best


@bare_kernel
def fold(raw: Complex, turn_rad: float, rows: Real) -> None:
    """Turn each of (pilot, symbol) by so much more than the pilot before, and add the folded symbols to `rows`."""
    count, symbols = raw.shape
    phase, step = complex(_HALF_ROOT, 0), complex(np.cos(turn_rad), np.sin(turn_rad))
    for pilot in range(count):
        for symbol in range(symbols):
            value = raw[pilot, symbol] * phase
            rows[2 * symbol, pilot] += value.real
            rows[2 * symbol + 1, pilot] += value.imag
            rows[2 * symbol, count - 1 - pilot] += value.imag
            rows[2 * symbol + 1, count - 1 - pilot] -= value.real
        phase *= step


@bare_kernel
def transform(rows: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    """Their product. At these sizes BLAS would spend longer on packing them."""
    for column in range(0, matrix.shape[1], LANES):
        for row in range(0, len(rows), 4):
            first = second = third = fourth = zeros(matrix)
            for n in range(len(matrix)):
                values = load(matrix, (n, column))
                first += rows[row, n] * values
                second += rows[row + 1, n] * values
                third += rows[row + 2, n] * values
                fourth += rows[row + 3, n] * values
            store(result, (row, column), first)
            store(result, (row + 1, column), second)
            store(result, (row + 2, column), third)
            store(result, (row + 3, column), fourth)


@bare_kernel
def _misfit(energies: Singles, powers: Singles, snrs: Singles, determinants: Singles, scores: Singles) -> int:
    """The most likely SNR for an even number of components. `scores` becomes each SNR's misfit.

    That is the reciprocal of the likelihood for each component, with the noise at its most likely level.
    """
    total, ratios = zeros(snrs), load(snrs, (0,))
    for n in range(0, len(energies), 2):  # two to a division
        one, other = 1 + powers[n] * ratios, 1 + powers[n + 1] * ratios
        total += (energies[n] * other + energies[n + 1] * one) / (one * other)
    store(scores, (0,), total * load(determinants, (0,)))
    best = 0
    for snr in range(LANES):
        if scores[snr] < scores[best]:
            best = snr
    return best


@bare_kernel
def likeliest_profile(
    folded: Real,
    leads: Singles,
    bases: Singles,
    powers: Singles,
    snrs: Singles,
    determinants: Singles,
    work: Singles,
    scores: Singles,
) -> tuple[int, int]:
    """The spread and the lead that explain the folded pilots best.

    `leads` is the cosine and sine of each candidate's phases, (spread, lead, part, pilot), counted from the middle
    pilot. `bases` is (spread, pilot, component), and `work` is (3, a row for each lead and folded row, pilot).
    """
    count, rows, width = bases.shape[1], len(folded), folded.shape[1]
    turned, components, spare = work[0], work[1], work[2]
    for row in range(rows):
        for pilot in range(count):
            spare[1 + row, pilot] = spare[1 + rows + row, count - 1 - pilot] = folded[row, pilot]
    least, best = np.inf, (0, 0)
    for spread in range(len(leads)):
        for lead in range(leads.shape[1]):
            for pilot in range(0, width, LANES):
                cosine, sine = load(leads, (spread, lead, 0, pilot)), load(leads, (spread, lead, 1, pilot))
                for row in range(rows):
                    values = cosine * load(spare, (1 + row, pilot)) - sine * load(spare, (1 + rows + row, pilot))
                    store(turned, (lead * rows + row, pilot), values)
        transform(turned, bases[spread], components)
        for lead in range(leads.shape[1]):
            for component in range(0, width, LANES):
                energy = zeros(components)
                for row in range(lead * rows, (lead + 1) * rows):
                    values = load(components, (row, component))
                    energy += values * values
                store(spare, (0, component), energy)
            score = scores[_misfit(spare[0], powers[spread], snrs, determinants[spread], scores)]
            if score < least:
                least, best = score, (spread, lead)
    return best


@bare_kernel
def shrink(
    in_delay: Real,
    delay_powers: Real,
    to_doppler: Real,
    doppler_powers: Real,
    snrs: Real,
    determinants: Singles,
    noise: Real,
    work: Singles,
) -> tuple[int, int, float]:
    """The most likely Doppler and SNR, and the noise's mean share of a component for those.

    `noise` becomes the rows of that share of each delay-Doppler component. `work` is (4, component).
    """
    count, symbols, width = len(delay_powers), to_doppler.shape[1], in_delay.shape[1]
    energies, powers, ratios, scores = work[0], work[1], work[2], work[3]
    for snr in range(LANES):
        ratios[snr] = snrs[min(snr, len(snrs) - 1)]
    least, doppler, snr = np.inf, 0, 0
    for attempt in range(len(to_doppler) + 1):
        tried = attempt if attempt < len(to_doppler) else doppler  # the winner once more, to leave it in `noise`
        for row in range(2 * symbols):
            for column in range(0, width, LANES):
                total = zeros(in_delay)
                for symbol in range(symbols):
                    total += to_doppler[tried, symbol, row >> 1] * load(in_delay, (2 * symbol + (row & 1), column))
                store(noise, (row, column), total)
        if attempt == len(to_doppler):
            break
        for component in range(symbols):
            real, imag = noise[2 * component], noise[2 * component + 1]
            energy, power = energies[component * width :], powers[component * width :]
            for n in range(count):
                energy[n] = real[n] * real[n] + imag[n] * imag[n]
                power[n] = delay_powers[n] * doppler_powers[tried, component]
        found = _misfit(energies, powers, ratios, determinants[tried], scores)
        if scores[found] < least:
            least, doppler, snr = scores[found], tried, found

    shares = 0.0
    for component in range(symbols):
        for n in range(count):
            share = 1 / (1 + snrs[snr] * delay_powers[n] * doppler_powers[doppler, component])
            noise[2 * component, n] *= share
            noise[2 * component + 1, n] *= share
            shares += share
    return doppler, snr, shares / (symbols * count)


@bare_kernel
def spread_over_band(
    folded: Real, correlation: Real, turn_rad: float, scale: float, spread: Complex, powers: Real, work: Real
) -> None:
    """Unfold the pilots, convolve them with the correlation in frequency, and turn each subcarrier on by `turn_rad`.

    `correlation` is (part, lag + subcarriers). `spread` is the scaled result, (subcarrier, column), and `powers`
    gains each pilot's mean power.
    """
    (subcarriers, columns), count = spread.shape, len(powers)
    step = complex(np.cos(turn_rad), np.sin(turn_rad))
    for column in range(columns):
        for pilot in range(count):
            real = _HALF_ROOT * (folded[2 * column, pilot] - folded[2 * column + 1, count - 1 - pilot])
            imag = _HALF_ROOT * (folded[2 * column + 1, pilot] + folded[2 * column, count - 1 - pilot])
            work[0, pilot], work[1, pilot] = real, imag
            powers[pilot] += (real * real + imag * imag) / columns
        for first in range(0, subcarriers, LANES):
            total_real = total_imag = zeros(correlation)
            for pilot in range(count):
                lag = subcarriers + first - COMB * pilot
                by_real, by_imag = load(correlation, (0, lag)), load(correlation, (1, lag))
                total_real = total_real + work[0, pilot] * by_real - work[1, pilot] * by_imag
                total_imag = total_imag + work[0, pilot] * by_imag + work[1, pilot] * by_real
            store(work, (2, first), total_real)
            store(work, (3, first), total_imag)
        phase = complex(scale, 0)
        for m in range(subcarriers):
            spread[m, column] = phase * complex(work[2, m], work[3, m])
            phase *= step


@bare_kernel
def smooth(powers: Real, reach: int, scale: float, levels: Real) -> None:
    """The scaled mean of the pilots' powers within `reach`, interpolated to every subcarrier."""
    for pilot in range(len(powers)):
        first, end = max(pilot - reach, 0), min(pilot + reach + 1, len(powers))
        total = 0.0
        for n in range(first, end):
            total += powers[n]
        levels[COMB * pilot] = scale * total / (end - first)
    for m in range(len(levels)):
        if m % COMB:
            before = m - m % COMB
            after = before + COMB if before + COMB < len(levels) else before
            levels[m] = levels[before] + (levels[after] - levels[before]) * (m % COMB) / COMB


@bare_kernel
def add_paths(gains: Complex, delays: Real, first_lag: int, taps: Complex) -> None:
    """Add each path's sinc. Its sine is the same at every tap, but for the sign."""
    for path in range(len(gains)):
        nearest = int(np.floor(delays[path] + 0.5))
        sine = np.sin(np.pi * (nearest - delays[path])) / np.pi
        for n in range(len(taps)):
            lag = first_lag + n - delays[path]
            taps[n] += gains[path] * ((-sine if (first_lag + n - nearest) & 1 else sine) / lag if lag else 1.0)
