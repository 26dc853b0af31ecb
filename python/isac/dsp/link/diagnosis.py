"""Why a receiver cannot read a signal: its frames are measured without trusting the waveform.

The cyclic prefixes give the FFT's length and the symbol's. The preamble's sequence is the same for
any number of subcarriers, only longer or shorter, and so tells how many there are and where.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..phy.waveform import Waveform
from .interference import excised, finite
from .preamble import MIN_SUBCARRIERS, sync_symbol
from .preamble_search import BEYOND_DOUBT, CARRIER_REACH, repeat_finder

_CORRELATED_LEN = 2**17
_LONGEST_FFT = 2**15
_PERIODS_TRIED = 5
_HARMONICS = 24
_PREAMBLES_TRIED = 24
_CLOCK_REACH = 3e-4  # beyond this, two sample clocks are at different rates


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """How a signal differs from what the receiver expects.

    Attributes:
        rate_ratio: The sample rate over the transmitter's, if they differ.
        offset: The carrier offset in cycles a sample, if it is too large.
        layout: The fields of the waveform that differ, with the transmitter's values.
    """

    rate_ratio: float | None = None
    offset: float | None = None
    layout: Mapping[str, int] = field(default_factory=dict)

    def describe(self, sample_rate: float | None, names: Mapping[str, str] | None = None) -> str:
        """`names` are what the user calls the fields. Without a rate nothing is given in Hz."""
        causes = []
        if self.layout:
            settings = (f"{names[n] if names else n} {value}" for n, value in self.layout.items())
            causes.append(
                f"it was sent with a different waveform, by its look {' '.join(settings)}"
            )
        if ratio := self.rate_ratio:
            rates = (
                f", {sample_rate:.6g} against {sample_rate / ratio:.5g} S/s" if sample_rate else ""
            )
            causes.append(
                f"its sample rate is about {ratio:.5g} times the transmitter's{rates}: "
                "resample it, or record at the same rate"
            )
        if self.offset:
            distance = f"{abs(self.offset):.3f} of the sample rate"
            if sample_rate:
                distance = f"{abs(self.offset) * sample_rate:,.0f} Hz"
            side = "above" if self.offset > 0 else "below"
            causes.append(f"the receiver is mistuned: the signal lies {distance} {side} its centre")
        return "; ".join(causes)


class _Preamble(NamedTuple):
    """Values `first` to `stop` - 1 of the sequence were seen; value 0 belongs in bin `lowest`.

    `start` is the first sample after its prefix.
    """

    start: int
    match: float
    lowest: float
    first: int
    stop: int
    is_mirrored: bool


def excerpt_len(waveform: Waveform) -> int:
    """The samples that `diagnose` should get, if there are as many."""
    return min(max(3 * waveform.period_len, 2**20), 2**22)


def diagnose(waveform: Waveform, samples: np.ndarray) -> Mismatch | None:
    """None if the samples hold no frame of a link, or only such as the waveform describes."""
    x = finite(samples)
    if len(x) < 4 * MIN_SUBCARRIERS or not (scale := x.std(dtype=np.complex128).real):
        return None
    x = ((x - x.mean()) / scale).astype(np.complex64)
    for has_interference in False, True:
        if has_interference:
            x = excised(waveform, np.pad(x, waveform.symbol_len))
        for period in _periods(x, waveform.fft_len):
            if preambles := _preambles(x, round(period)):
                return _compare(waveform, x, period, preambles)
    return None


def _periods(x: np.ndarray, expected: int) -> Iterator[float]:
    """The lags at which the loudest part's autocorrelation peaks.

    The highest need not be the FFT's length: the OTFS pilot repeats after every symbol.
    """
    step = _CORRELATED_LEN // 8
    energies = np.add.reduceat(np.abs(x) ** 2, np.arange(0, len(x), step))
    at = step * int(np.argmax(np.convolve(energies, np.ones(min(8, len(energies))), "valid")))
    part = x[at : at + _CORRELATED_LEN]
    lags = fft.ifft(np.abs(fft.fft(part, fft.next_fast_len(len(part) + _LONGEST_FFT))) ** 2)
    level = np.abs(lags[: min(_LONGEST_FFT, len(part) // 2)])
    is_peak = level == ndimage.maximum_filter1d(level, 7)
    is_peak &= level > 4 * ndimage.uniform_filter1d(level, 65)
    is_peak[: MIN_SUBCARRIERS - 1] = False
    peaks = np.flatnonzero(is_peak & (level > 0.1 * level[is_peak].max(initial=0)))
    highest = peaks[np.argsort(-level[peaks])][:1]
    near, fine = np.arange(-16, 17), np.linspace(-1, 1, 81)
    kernel = np.sinc(fine[:, None] - near)
    for peak in dict.fromkeys([*peaks[:_PERIODS_TRIED], *highest]):
        yield peak + fine[np.argmax(np.abs(kernel @ lags[peak + near]))]
    if expected not in peaks:  # a narrow band's peak is too wide to stand out
        yield expected


def _preambles(x: np.ndarray, period: int) -> list[_Preamble]:
    finder = repeat_finder(period, period + period // 8)
    starts, _ = finder.find(np.pad(x, (finder.history + period, 4 * period)))
    sequence = sync_symbol(2 * period)
    steps = sequence[1:] * sequence[:-1].conj()
    found = []
    for start in starts[:_PREAMBLES_TRIED]:
        at = max(start - period + period // 16, 0)
        twice = x[at:][: 2 * period]
        if len(twice) == 2 * period:
            views = (_matched(twice, steps, at, mirrored) for mirrored in (False, True))
            found.append(max(views, key=lambda preamble: preamble.match))
    best = max((preamble.match for preamble in found), default=0)
    return [preamble for preamble in found if preamble.match > max(BEYOND_DOUBT, best / 2)]


def _matched(twice: np.ndarray, steps: np.ndarray, start: int, is_mirrored: bool) -> _Preamble:
    """Looks for the sequence by its steps in phase, which hardly depend on channel or timing."""
    period = len(twice) // 2
    twice = twice.conj() if is_mirrored else twice
    fraction = np.angle(np.vdot(twice[:period], twice[period:])) / (2 * np.pi)
    twice = twice * np.exp(-2j * np.pi * fraction / period * np.arange(2 * period))
    spectrum = fft.fft(twice[:period] + twice[period:])
    seen = np.roll(spectrum, -1) * spectrum.conj()
    seen /= np.abs(seen) + 1e-30
    # Sequences of several lengths, since what lies beyond the true one adds only noise.
    views = []
    for length in period // 4, period - 1:
        sums = fft.ifft(fft.fft(seen) * fft.fft(steps[:length], period).conj())
        lowest = int(np.argmax(np.abs(sums)))
        views.append((abs(sums[lowest]) ** 2 / length, lowest, sums[lowest]))
    _, lowest, total = max(views, key=lambda view: view[0])
    fits = (np.resize(np.roll(seen, -lowest), len(steps)) * steps.conj() * np.conj(total)).real
    fits /= abs(total) + 1e-30
    first, stop = _best_run(fits - 0.3)
    match = fits[first:stop].sum() ** 2 / max(stop - first, 1)
    if stop > first:  # at the edges the level tells more, as empty bins may fit by chance
        powers = np.resize(np.roll(np.abs(spectrum) ** 2, -lowest), len(steps) + 1)
        fits *= np.minimum(
            3 * np.minimum(powers[:-1], powers[1:]) / np.median(powers[first:stop]), 1
        )
        first, stop = _best_run(fits - 0.4 * fits[first:stop].mean())
    # The steps' common phase gives the timing.
    delay = -np.angle(total) / (2 * np.pi) * period
    return _Preamble(start + round(delay), match, lowest + fraction, first, stop + 1, is_mirrored)


def _best_run(values: np.ndarray) -> tuple[int, int]:
    """The start and stop of the slice with the largest sum."""
    running = np.concatenate([[0], np.cumsum(values)])
    stop = int(np.argmax(running - np.minimum.accumulate(running)))
    return int(np.argmin(running[: stop + 1])), stop


def _symbol_len(x: np.ndarray, period: int) -> float:
    """The prefixes repeat a period later, once in each symbol: a comb in the product's spectrum."""
    product = x[:-period].conj() * x[period:]
    size = fft.next_fast_len(4 * len(product))
    level = np.abs(fft.fft(product - product.mean(), size)) ** 2
    rates = np.arange(size / (2.01 * period), size / (period + 1), 1 / 32)
    comb = sum(level[np.rint(k * rates).astype(int)] for k in range(1, _HARMONICS + 1))
    return size / rates[np.argmax(comb)]


def _symbols(x: np.ndarray, starts: list[int], symbol: float) -> int | None:
    """The symbols up to an abrupt silence, or else to the next preamble."""
    counts = []
    for start, end in pairwise(starts if len(starts) > 1 else [*starts, len(x)]):
        edges = np.arange(max(start, 0), end, symbol).astype(int)
        powers = np.add.reduceat(np.abs(x[:end]) ** 2, edges)[:-1]
        loud = np.flatnonzero(powers > powers[:2].sum() / 4)
        count = (end - start) / symbol
        if len(loud) > 2 and loud[-1] + 1 < len(powers):
            if powers[loud[-1] + 1] < 0.5 * powers[loud[-1] - 1]:  # fading is not that quick
                counts.append(int(loud[-1]) + 1)
        elif len(starts) > 1 and abs(count - round(count)) < 0.02:  # lost samples leave a fraction
            counts.append(round(count))
    return median_low(counts) if counts else None


def _compare(
    waveform: Waveform, x: np.ndarray, period: float, preambles: list[_Preamble]
) -> Mismatch | None:
    best, size = max(preambles, key=lambda preamble: preamble.match), round(period)
    timed = x[max(preambles[0].start, 0) :][: 2 * _CORRELATED_LEN]
    symbol = _symbol_len(timed, size)
    active, ratio = waveform.active_subcarriers, symbol / waveform.symbol_len
    is_to_scale = abs(period - waveform.fft_len * ratio) < 0.4 + 1e-3 * abs(size - waveform.fft_len)

    def offset_with(count: int) -> float:
        cycles = ((best.lowest + count // 2) / size + 0.5) % 1 - 0.5
        return -cycles if best.is_mirrored else cycles

    # A receiver's filter may have cut the band: at its lower edge, or where it lies far off tune.
    is_cut = best.first > max(0.05 * best.stop, 8)
    is_cut |= abs(offset_with(best.stop)) > min(abs(offset_with(active)), 0.05)
    is_alike = abs(best.stop - active) <= 1 + active / 200
    count = active if is_alike or (is_cut and is_to_scale and best.stop < active) else best.stop

    layout, rate_ratio = {"fft_len": waveform.fft_len, "active_subcarriers": count}, None
    if is_to_scale and count == active:
        is_off = abs(ratio - 1) > max(_CLOCK_REACH, 0.02 * symbol / len(timed))
        whole = size / waveform.fft_len
        rate_ratio = (whole if abs(whole / ratio - 1) < 1e-4 else ratio) if is_off else None
    else:
        layout |= {"fft_len": size, "cp_len": round(symbol - size)}
    symbols = _symbols(x, [p.start - round(symbol - size) for p in preambles], symbol)
    layout["symbols_per_frame"] = symbols or waveform.symbols_per_frame
    # On the command line these follow the FFT's length, so they are stated along with it.
    follow = ("active_subcarriers", "cp_len") if layout["fft_len"] != waveform.fft_len else ()
    layout = {n: v for n, v in layout.items() if v != getattr(waveform, n) or n in follow}
    offset = offset_with(count)
    is_mistuned = abs(offset) > CARRIER_REACH or (best.stop < 0.9 * count and abs(offset) > 0.05)
    mismatch = Mismatch(
        rate_ratio=rate_ratio, offset=offset if is_mistuned else None, layout=layout
    )
    return None if mismatch == Mismatch() else mismatch
