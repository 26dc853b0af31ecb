"""The channel of a frame: sounded by its preamble, and followed through the rest by its pilots."""

from dataclasses import replace

import numpy as np

from .....bindings.link import write_soft_bits
from ....delay import rotation
from ....quantile import quantile
from ...channel.estimation import Sounding, delay_noise, mean_power, smoothed, sound
from ...channel.fading import fading_gains, inter_carrier_power
from ...channel.tracking import SteadyChannel, fit_steady, is_steady
from ...fec.soft_bits import SoftBits, llr_step
from ...preamble import SYNC_SYMBOLS
from .layout import Layout


class Steady:
    """A channel that only the two clocks turn.

    Attributes:
        is_likely: Whether that explains the pilots.
    """

    def __init__(self, layout: Layout, grid: np.ndarray) -> None:
        known, self.rows = _parted(layout, grid)
        self._subcarriers = layout.waveform.subcarriers.astype(np.float32)
        noise = _noise(known)
        fit = fit_steady(self.rows, layout.pilots, sound(known, noise))
        self.is_likely = is_steady(
            float(fit.misfit.mean()), mean_power(fit.gains), noise, grid.shape[1]
        )

        # The pilots tell the noise best, and as the data meets it. An interferer's count less.
        usual = max(float(np.minimum(fit.misfit, 4 * quantile(fit.misfit)).mean()), 0.9 * noise)
        self._noises = np.maximum(fit.misfit / 3, np.float32(usual))
        times = np.arange(len(known)) - (len(known) - 1) / 2
        known *= rotation(-np.outer(times, fit.phase_step + fit.drift * self._subcarriers))
        self.sounding = sound(known, usual if self.is_likely else noise)
        visits = len(self.rows) / layout.lattice.spacing
        self.clocks = replace(fit, gains=_pooled(fit, visits, known, self.sounding.noise))

    def soft_bits(self) -> SoftBits:
        fit, pairs = self.clocks, np.empty(self.rows.size, np.uint16)
        step = llr_step(float(np.max(np.abs(fit.gains) ** 2 / self._noises)))
        angles = -fit.drift * self._subcarriers
        weights = fit.gains.conj() * rotation(angles * fit.first_time) / self._noises
        weights *= np.float32(-(8**0.5) / step)
        write_soft_bits(self.rows, weights, rotation(angles), fit.phases.conj(), pairs.view("u1"))
        return SoftBits(pairs, step)

    def whitened(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some cells and their gains, over the root of their noise."""
        rows, columns = np.divmod(cells.astype(np.uint32), np.uint32(self.rows.shape[1]))
        scales = (self._noises**-0.5).take(columns)
        rotations = self.clocks.rotations(rows, self._subcarriers.take(columns))
        return self.rows.take(cells) * scales, self.clocks.gains.take(columns) * rotations * scales


class Fading:
    """A channel that changes within the frame. Only two symbols of the preamble then add up."""

    clocks = None

    def __init__(self, layout: Layout, grid: np.ndarray) -> None:
        known, self.rows = _parted(layout, grid)
        self.sounding: Sounding = sound(known[:SYNC_SYMBOLS], _noise(known))
        lattice, (rows, count) = layout.lattice, layout.shape
        inverse = np.zeros((rows, count + lattice.spacing), np.complex64)
        np.put_along_axis(inverse, layout.slots, lattice.spacing * layout.pilots.inverses, axis=1)
        self._gains, noise = fading_gains(
            self.rows, inverse[:, :count], self.sounding.gains, self.sounding.noise, lattice
        )
        self._noises = noise + inter_carrier_power(self._gains, layout.waveform)

    def soft_bits(self) -> SoftBits:
        weights = self._gains.conj() / self._noises
        return SoftBits.of(self.rows * weights, float((weights * self._gains).real.max()))

    def whitened(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale = self._noises.take(cells) ** -0.5
        return self.rows.take(cells) * scale, self._gains.take(cells) * scale


def _parted(layout: Layout, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The preamble with its known values divided out, and the rows."""
    count = len(layout.preamble)
    return grid[:count] * layout.preamble.conj(), grid[count:]


def _pooled(fit: SteadyChannel, visits: float, known: np.ndarray, noise: float) -> np.ndarray:
    """The gains by the pilots and the preamble together, which differ by the allocation alone.

    Their mean and their difference have independent noise. With flat power the second is nothing
    else, and smoothing removes it.
    """
    sounded, share = known.mean(axis=0), len(known) / (len(known) + visits)
    difference = fit.means - sounded * np.exp(1j * np.angle(np.vdot(sounded, fit.gains)))
    mean = smoothed(fit.means - share * difference, noise / (len(known) + visits))
    return mean + share * smoothed(difference, noise / (share * visits))


def _noise(known: np.ndarray) -> float:
    """Silent subcarriers spread the channel over all delays, and then the differences serve."""
    return min(delay_noise(known), 0.7 * mean_power(known[1:] - known[:-1]))
