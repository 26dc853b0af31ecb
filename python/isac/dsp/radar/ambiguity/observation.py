"""An observation of any waveform: the received samples themselves."""

import math

import numpy as np
from scipy import fft

from ...delay import dft_phasors, ramp
from ..cpi.lattice import Axis
from ..findings import DELAY, DOPPLER, MIGRATION
from .plan import AmbiguityPlan
from .reference import TAIL

# What rounding leaves of an echo that was fitted.
_FIT_RESIDUE = 1e-12
# The model follows an echo that migrates by up to this many samples.
_MOST_MIGRATION = 4.0
# Further from its middle than this, in durations, an echo is only tails, which migrate no more.
_MIGRATION_TIME = 0.6
_SERIES_TOLERANCE = 1e-6
# The tails of a fractional delay are 1/(π·d); a fit to them may gather thrice that.
_SINC_TAIL = 1.0


class Observation:
    """Received samples, less the echoes that were subtracted so far.

    An echo is x(n − delay − migration·t)·exp(−2πj·doppler·t).

    Attributes:
        delays: The map's columns.
        dopplers: The map's rows.
        size: The number of independent samples that one cell of the map sums.
        least_noise: Noise weaker than this is hidden by rounding.
        fits_doppler: Whether Doppler can be told from delay.
        most_migration: The model follows no echo further than this.
        migration_per_doppler: The bandwidth over the carrier.
        edge_tail: The amplitude that an echo's band edges may leave d cells away, times d.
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
        self.edge_tail = _SINC_TAIL * reference.edge_density
        self.most_migration = _MOST_MIGRATION / reference.cell
        self.size = reference.duration / reference.cell
        self.least_noise = _FIT_RESIDUE * float(np.sum(np.abs(received) ** 2))
        self._slice: tuple[float, np.ndarray] | None = None

        length = fft.next_fast_len(len(reference) + len(received) + TAIL)
        self._matched = fft.fft(reference.samples, length).conj()
        self._lead = len(reference) + TAIL // 2
        self._energies = reference.overlap(np.arange(length) - self._lead, len(received))

    def power(self) -> np.ndarray:
        """The map."""
        return self._plan.power(self._residual)

    def cell(self, row: int, column: int) -> float:
        axis, power = self.profile(self.dopplers.position(row))
        return float(power[round((self.delays.position(column) - axis.start) / axis.step)])

    def profile(self, doppler: float) -> tuple[Axis, np.ndarray]:
        """The power at one Doppler shift, and at every delay there can be."""
        reference, length = self._reference, len(self._matched)
        if self._slice is None or self._slice[0] != doppler:
            still = self._residual * ramp(0, doppler / reference.duration, len(self._residual))
            product = fft.fft(still, length) * self._matched
            power = np.empty((length, reference.bins_per_sample), np.float32)
            for phase in range(reference.bins_per_sample):
                shift = dft_phasors(length, self._lead - phase / reference.bins_per_sample)
                power[:, phase] = np.abs(fft.ifft(product * shift)) ** 2 / self._energies
            self._slice = doppler, power.ravel()
        power = self._slice[1]
        start = -self._lead / reference.cell
        return Axis(start=start, step=self.delays.step, count=len(power)), power

    def project(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bᴴy and BᴴB, where B holds an echo at `position` and its three derivatives."""
        where, times, (echo, slope) = self._echo(position, derivatives=1)
        turn = np.complex64(-2j * np.pi) * echo
        # Time counts from the echo's own middle, which moves with the delay.
        share = self._reference.cell / self._reference.duration
        basis = [
            echo,
            slope - turn * float(share * position[DOPPLER]),
            turn * times,
            slope * times,
        ]
        # NumPy's sums are pairwise, and so stay accurate in single precision.
        gram, products = np.zeros((4, 4), complex), np.zeros(4, complex)
        for i, row in enumerate(np.conj(basis)):
            products[i] = np.sum(row * self._residual[where])
            gram[i, i:] = [np.sum(row * other) for other in basis[i:]]
        return products, gram + np.triu(gram, 1).conj().T

    def subtract(self, amplitude: complex, position: np.ndarray) -> None:
        where, _, (echo,) = self._echo(position, derivatives=0)
        self._residual[where] -= np.complex64(amplitude) * echo
        self._slice = None

    def _echo(
        self, position: np.ndarray, derivatives: int
    ) -> tuple[slice, np.ndarray, list[np.ndarray]]:
        """The samples that an echo touches, their times, and it and its derivatives by delay."""
        reference = self._reference
        delay = position[DELAY] * reference.cell
        origin = round(delay) - TAIL
        first = min(max(origin, 0), len(self._residual))
        end = max(min(origin + len(reference.spectrum), len(self._residual)), first)
        start = (first - delay - reference.middle) / reference.duration
        times = (start + np.arange(end - first) / reference.duration).astype(np.float32)
        doppler = ramp(
            -position[DOPPLER] * start, -position[DOPPLER] / reference.duration, end - first
        )
        doppler *= reference.fade[first - origin : end - origin]

        # Migration is a Taylor series in the delay, whose derivatives come from the spectrum.
        migration = float(
            np.clip(position[MIGRATION] * reference.cell, -_MOST_MIGRATION, _MOST_MIGRATION)
        )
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
