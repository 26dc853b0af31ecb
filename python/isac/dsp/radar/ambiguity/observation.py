"""An observation of any waveform: the received samples themselves."""

import math
from collections import Counter
from functools import lru_cache

import numpy as np
from scipy import fft

from ....bindings.radar import noise_power, peak_offset
from ...delay import dft_phasors, ramp
from ..cpi.pattern import Pattern
from ..detection.echo import DELAY, DOPPLER, MIGRATION
from .plan import AmbiguityPlan
from .reference import TAIL

# What rounding leaves of an echo that was fitted.
_FIT_RESIDUE = 1e-12
# The model follows an echo that migrates by up to this many samples.
_MOST_WALK = 4.0
# Further from its middle than this, in durations, an echo is only tails, which migrate no more.
_MIGRATION_TIME = 0.6
_SERIES_TOLERANCE = 1e-6
# An echo beyond the map must stand this far over all that is on it, and over the noise within
# this many cells, to be worth a fit.
_BEYOND, _CERTAIN, _AROUND = 4, 50, 48
# Making an echo takes this much work for each sample, in the unit of CLEAN's budget.
_WORK = 8

Position = tuple[float, float, float]
Echoes = list[tuple[complex, Position]]


class Observation:
    """Received samples, less the echoes that were subtracted so far.

    An echo is x(n − delay − migration·t)·exp(−2πj·doppler·t). The methods serve the CLEAN kernel,
    and are described in include/gnuradio/isac/radar/detection/observation.h.

    Attributes:
        delays: The map's columns.
        dopplers: The map's rows.
        size: The number of independent samples that one cell of the map sums.
        least_noise: Noise weaker than this is hidden by rounding.
        fits_doppler: Whether Doppler can be told from delay.
        echo_work: What it takes to make one echo.
        migration_per_doppler: The bandwidth over the carrier.
    """

    def __init__(
        self,
        plan: AmbiguityPlan,
        received: np.ndarray,
        *,
        fits_doppler: bool,
        migration_per_doppler: float,
    ) -> None:
        reference = plan.reference
        self._plan, self._reference, self._residual = plan, reference, received.copy()
        self.dopplers, self.delays = plan.dopplers, plan.delays
        self.fits_doppler, self.migration_per_doppler = fits_doppler, migration_per_doppler
        self.length = len(received)
        self.echo_work = _WORK * max(len(reference.spectrum), self.length // 8)
        ends = (a.position(a.count - 0.5) or math.inf for a in (plan.delays, plan.dopplers))
        self.pattern = Pattern(False, False, False, reference.ambiguities(), *ends)
        self.size = reference.duration / reference.cell
        self.least_noise = _FIT_RESIDUE * float(np.sum(np.abs(received) ** 2))
        self._basis = lru_cache(maxsize=8)(self._derivatives)
        self._profile = lru_cache(maxsize=4)(self._all_delays)
        length = fft.next_fast_len(len(reference) + len(received) + TAIL)
        self._matched = fft.fft(reference.samples, length).conj()
        self._lead = len(reference) + TAIL // 2
        self._working, self._pending = received.copy(), Counter[tuple[complex, Position]]()
        self.power = plan.power(self._residual)

    def subtract(self, echoes: Echoes) -> None:
        self._subtract(self._residual, echoes)
        self._working, self._pending = self._residual.copy(), Counter()
        self.power = self._plan.power(self._residual)
        self._profile.cache_clear()

    def project(self, position: Position, pending: Echoes) -> list[complex]:
        """A working copy follows the `pending` echoes, which seldom change from call to call."""
        wanted = Counter(pending)
        self._subtract(self._working, [*(wanted - self._pending).elements()])
        self._subtract(self._working, [(-a, at) for a, at in (self._pending - wanted).elements()])
        self._pending = wanted
        where, basis = self._basis(position)
        # NumPy's sums are pairwise, and so stay accurate in single precision.
        return np.sum(basis * self._working[where].conj(), axis=1).conj().tolist()

    def gram(self, on: Position, other: Position) -> list[list[complex]]:
        (here, a), (there, b) = self._basis(on), self._basis(other)
        first = max(here.start, there.start)
        end = max(min(here.stop, there.stop), first)
        a = a[:, first - here.start : end - here.start]
        b = b[:, first - there.start : end - there.start]
        return [np.sum(a * term.conj(), axis=1).conj().tolist() for term in b]

    def ridge(self, delay: float, doppler: float) -> float:
        """On the higher of its two sides. A click at either end of the samples raises only one."""
        powers, reach = self._profile(doppler), math.ceil(_AROUND / self.delays.step)
        at = round(delay / self.delays.step) + self._lead * self._reference.bins_per_sample
        sides = powers[None, max(at - reach, 0) : at], powers[None, at : at + reach]
        return max(map(noise_power, sides))

    def beyond_map(self, least: float) -> list[tuple[float, float, float]]:
        """The strongest echo at the Doppler shift of the map's peak, if it lies beyond."""
        doppler = self.dopplers.position(self.power.max(axis=1).argmax())
        powers, reference = self._profile(doppler), self._reference
        peak = int(powers.argmax())
        index = peak + peak_offset(*powers.take(range(peak - 1, peak + 2), mode="wrap"))
        delay = (index / reference.bins_per_sample - self._lead) / reference.cell
        least = max(least, _BEYOND * self.power.max(), _CERTAIN * self.ridge(delay, doppler))
        is_beyond = powers[peak] > least and not self.delays.covers(delay)
        return [(float(powers[peak]), delay, doppler)] * bool(is_beyond)

    def _all_delays(self, doppler: float) -> np.ndarray:
        """The power at one Doppler shift, and at every delay there can be."""
        reference, per_sample = self._reference, self._reference.bins_per_sample
        still = self._residual * ramp(0, doppler / reference.duration, self.length)
        product = fft.fft(still, length := len(self._matched)) * self._matched
        shifts = (dft_phasors(length, self._lead - k / per_sample) for k in range(per_sample))
        powers = np.array([np.abs(fft.ifft(product * shift)) ** 2 for shift in shifts])
        return (powers / reference.overlap(np.arange(length) - self._lead, self.length)).T.ravel()

    def _subtract(self, samples: np.ndarray, echoes: Echoes) -> None:
        for amplitude, position in echoes:
            where, _, (echo,) = self._echo(position, derivatives=0)
            samples[where] -= np.complex64(amplitude) * echo

    def _derivatives(self, position: Position) -> tuple[slice, np.ndarray]:
        """The samples that an echo touches, and it with its three derivatives over −2πj."""
        where, times, (echo, slope) = self._echo(position, derivatives=1)
        slope *= np.complex64(0.5j / np.pi)
        # Time counts from the echo's own middle, which moves with the delay.
        turn = np.float32(self._reference.cell / self._reference.duration * position[DOPPLER])
        return where, np.array([echo, slope - turn * echo, echo * times, slope * times])

    def _echo(
        self, position: Position, derivatives: int
    ) -> tuple[slice, np.ndarray, list[np.ndarray]]:
        """The samples that an echo touches, their times, and it and its derivatives by delay."""
        reference = self._reference
        delay = position[DELAY] * reference.cell
        origin = round(delay) - TAIL
        first = min(max(origin, 0), len(self._residual))
        end = max(min(origin + len(reference.spectrum), len(self._residual)), first)
        start = (first - delay - reference.middle) / reference.duration
        times = (start + np.arange(end - first) / reference.duration).astype(np.float32)
        cycles = -position[DOPPLER]
        doppler = ramp(cycles * start, cycles / reference.duration, end - first)
        doppler *= reference.fade[first - origin : end - origin]

        # Migration is a Taylor series in the delay, whose derivatives come from the spectrum.
        migration = min(max(position[MIGRATION] * reference.cell, -_MOST_WALK), _MOST_WALK)
        shifts = np.clip(times, -_MIGRATION_TIME, _MIGRATION_TIME) * np.float32(migration)
        terms, reach = 1, np.pi * abs(migration) * _MIGRATION_TIME
        while reach**terms / math.factorial(terms) > _SERIES_TOLERANCE:
            terms += 1
        spectrum = reference.spectrum * reference.delay_phasors(delay - origin)
        by_delay = np.complex64(-2j * np.pi) * reference.frequencies
        series = []
        for _ in range(terms + derivatives):
            series.append(fft.ifft(spectrum)[first - origin : end - origin])
            spectrum *= by_delay
        echoes = []
        for order in range(derivatives + 1):
            total = series[order + terms - 1]
            for n in range(terms - 1, 0, -1):
                total = series[order + n - 1] + total * (shifts / np.float32(n))
            echoes.append(total * doppler * np.float32(reference.cell**order))
        return slice(first, end), times, echoes
