"""Channel estimates that each have a phase, delay and gain of their own, made coherent.

Channels are [antenna, packet, subcarrier], with 0 for a hole. Delays are in resolution cells.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from ....bindings.radar import peak_offset
from ...calibration.coherence import are_alike
from ...calibration.lags import lag_of
from ...link.synchronisation.paths import FAINTEST
from ...phy.grid import FREQUENCY_ERROR
from ..cpi.lattice import sampling_of

_PASSES, _OVERSAMPLING = 3, 8
# So many pairs of packets show whether an antenna hears a channel.
_PAIRS = 15
# A packet is of another channel if it differs from the static one by this many times as much power
# as those around it do.
_UNLIKE, _AROUND = 8, 15
# Antennas share a phase if the steps of their difference from packet to packet agree this well.
_LOCKED = 0.7
# The direct path stands this far over the median of the profile, and over its pattern's sidelobes.
_OVER_FLOOR, _OVER_SIDELOBES = 10, 4
# In cells: the main lobe of the profile's window.
_LOBE = 2
# The correlation of a channel with a path that has half of its power.
_DOMINANT = 0.5**0.5


class PacketAligner:
    """Aligns runs of a recording's packets with their own mean, which is the static channel.

    Attributes:
        antennas: Those that hear a channel.
        has_second_antenna: Whether several of them share each packet's phase and gain. What moves
            then differs from the static channel by its direction too, and not by its delay alone.
        farthest: Half of the delay at which the usual step of the frequencies aliases.
    """

    def __init__(self, channels: np.ndarray, frequencies: np.ndarray) -> None:
        self._subcarriers, _, self.bandwidth = sampling_of(frequencies, FREQUENCY_ERROR)
        self.farthest = self.bandwidth / float(np.median(np.diff(frequencies))) / 2
        self._x = self._subcarriers.positions
        self._window = np.cos(np.pi * self._x) ** 2
        self.antennas = [index for index, each in enumerate(channels) if self._is_heard(each)]
        if not self.antennas:
            raise ValueError(
                "no snapshot resembles the next, so there is no static path to align them on"
            )
        self._channels = channels[self.antennas]
        self._loudest = int(np.sum(np.abs(self._channels) ** 2, axis=(1, 2)).argmax())
        self.has_second_antenna = len(self.antennas) > 1 and self._are_locked()
        self._shared = (0, 2) if self.has_second_antenna else (2,)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def align(self, packets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of them that fit, and their [packet, subcarrier] with the direct path at 0."""
        channels = self._channels[:, packets].astype(complex)
        channels /= np.sqrt(_energies(channels))[:, None]
        is_known, levels = channels.any(axis=0), np.abs(channels)
        static = channels[:, [_energies(levels - np.median(levels, axis=1)[:, None]).argmin()]]
        products = (channels * static.conj())[self._loudest]
        channels *= self._undoing(np.array([self._lag(row)[0] for row in products]))
        for _ in range(_PASSES):
            channels = self._fitted(channels, static * is_known)
            misfits = _energies(channels - static * is_known)
            fits = misfits <= _UNLIKE * median_filter(misfits, _AROUND, mode="mirror") + 1e-12
            static = channels[:, fits].sum(axis=1, keepdims=True)
            static /= np.maximum(is_known[fits].sum(axis=0), 1)
        strongest, direct = self._paths(static[:, 0])
        moving = self._moving(channels[:, fits], static * is_known[fits], strongest)
        origin = self._undoing(direct)
        return packets[fits], self._combined(static * origin, moving * origin) * is_known[fits]

    def _undoing(self, delays: np.ndarray | float) -> np.ndarray:
        return np.exp(2j * np.pi * np.multiply.outer(delays, self._x))

    def _lag(self, products: np.ndarray) -> tuple[float, float]:
        return lag_of(products, self._subcarriers, self.farthest)

    def _is_heard(self, channel: np.ndarray) -> bool:
        firsts = np.linspace(0, len(channel) - 2, _PAIRS).astype(int)
        pairs = (channel[first : first + 2] for first in firsts)
        alike = [are_alike(self._lag(pair[1] * pair[0].conj())[1], pair) for pair in pairs]
        return 2 * sum(alike) > _PAIRS

    def _are_locked(self) -> bool:
        products = self._channels * self._channels[self._loudest].conj()
        steps = np.sum(products[:, 1:] * products[:, :-1].conj(), axis=2)
        return bool(np.all(np.abs(steps.sum(axis=1)) >= _LOCKED * np.abs(steps).sum(axis=1)))

    def _fitted(self, channels: np.ndarray, static: np.ndarray) -> np.ndarray:
        """Without each packet's complex gain, and after a Gauss-Newton step of its delay."""
        gains = _shares(channels, static, static, self._shared)
        channels = channels / np.where(gains == 0, 1, gains)
        slope = self._slope(static, static)
        delays = -_shares(channels, slope, slope, (0, 2)).imag[0, :, 0] / (2 * np.pi)
        return channels * self._undoing(np.clip(delays, -0.25, 0.25))

    def _slope(self, static: np.ndarray, probe: np.ndarray) -> np.ndarray:
        """What a small delay does to the static channel, apart from a gain."""
        tilted = static * self._x
        return tilted - static * _shares(tilted, static, probe, self._shared)

    def _moving(self, channels: np.ndarray, static: np.ndarray, delay: float) -> np.ndarray:
        """Less the static channel, and all that looks like a gain or delay of the path there.

        A delay is real, but taking out only that would give each mover a mirror image in Doppler.
        """
        path = np.sqrt(self._window) * self._undoing(-delay) * (static != 0)
        probe = path * np.sum(static * path.conj(), axis=2, keepdims=True)
        # Measured on one path, they leave no ghosts at the others. But a weak one adds noise.
        is_dominant = np.vdot(probe, static).real > _DOMINANT * np.prod(
            [np.linalg.norm(each) for each in (probe, static)]
        )
        moving, probe = channels - static, probe if is_dominant else static
        moving -= static * _shares(moving, static, probe, self._shared)
        slope = self._slope(static, probe)
        return moving - slope * _shares(moving, slope, probe * self._x, (0, 2))

    def _profile(self, static: np.ndarray, window: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The delays, and the antennas' power at each."""
        length, half = _OVERSAMPLING * self._subcarriers.cells, int(_OVERSAMPLING * self.farthest)
        rows = (static * window).astype(np.complex64)
        lines = [self._subcarriers.transform(row, length, -half, 2 * half + 1) for row in rows]
        return np.arange(-half, half + 1) / _OVERSAMPLING, np.sum(np.abs(lines) ** 2, axis=0)

    def _paths(self, static: np.ndarray) -> tuple[float, float]:
        """The delays of the strongest, and of the earliest."""
        delays, powers = self._profile(static, self._window)
        strongest = delays[powers.argmax()]
        powers, pattern = (
            self._profile(each, self._window)[1]
            for each in (static * self._undoing(strongest), static != 0)
        )
        is_early = (delays > -self.farthest / 2) & (delays <= 1 / _OVERSAMPLING)
        sidelobes = pattern[is_early & (delays < -_LOBE)].max(initial=0) / pattern.max()
        least = max(FAINTEST, _OVER_SIDELOBES * sidelobes) * powers.max()
        least = min(max(least, _OVER_FLOOR * np.median(powers)), powers[is_early].max())
        first = np.argmax(is_early & (powers >= least) & (powers >= np.roll(powers, -1)))
        is_clear = delays[first] > -_LOBE / 2  # then a window would only let in what lies near
        rows = static * self._undoing(earliest := strongest + delays[first])
        powers = self._profile(rows, 1 if is_clear else self._window)[1]
        (near,) = np.nonzero(np.abs(delays) <= 0.5)
        peak = near[powers[near].argmax()]
        offset = peak_offset(*powers[peak - 1 : peak + 2]) / _OVERSAMPLING
        return strongest, earliest + delays[peak] + offset

    def _combined(self, static: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """The beam with the most motion, and one antenna's static channel. Phases run on."""
        covariance = np.einsum("apk,bpk->ab", moving, moving.conj())
        weights = np.linalg.eigh(covariance)[1][:, -1]
        last_weights, last_static = self._last or (weights, static)
        weights = weights * np.exp(1j * np.angle(np.vdot(weights, last_weights)))
        turn = np.exp(1j * np.angle(np.vdot(static, last_static)))
        self._last = weights, static * turn
        return turn * (static[self._loudest] + np.einsum("a,apk->pk", weights.conj(), moving))


def _energies(channels: np.ndarray) -> np.ndarray:
    """Of each packet."""
    return np.sum(np.abs(channels) ** 2, axis=(0, 2))


def _shares(channels: np.ndarray, part: np.ndarray, probe: np.ndarray, axes: tuple) -> np.ndarray:
    """How much of a part each packet has, as a correlation with the probe shows it."""
    heard, own = (np.sum(each * probe.conj(), axes, keepdims=True) for each in (channels, part))
    return heard / np.where(own == 0, 1, own)
