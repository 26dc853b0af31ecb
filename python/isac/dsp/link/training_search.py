"""Finding frames below the noise by their training symbols, with timing and carrier offset."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..delay import rotation
from ..kernels import TrainingDetector
from ..phy.waveform import Waveform
from .channel.estimation import mean_power
from .preamble import SYNC_SYMBOLS, cover, preamble, training_lengths
from .preamble_search import BEYOND_DOUBT, CARRIER_REACH, WORTH_TRYING, Arrival

# The detector's peak in standard deviations: what is looked into, and what is then seldom missed.
_CANDIDATE, _RELIABLE = 4.7, 9.5
# Whole carrier offsets that are tried if the steps between subcarriers do not show the right one.
_NEAR_SHIFTS = range(-3, 4)
# In noise, the mean of four squared correlations exceeds this three times in a million.
_PRESENT = 5


def is_reliable(waveform: Waveform, training: int, snr: float) -> bool:
    """Whether that many symbols are found at an SNR over the whole sampled band."""
    products = training * (training - 1) / 2 * waveform.symbol_len**2 / waveform.fft_len
    return snr / (1 + snr) * (2 * products) ** 0.5 > _RELIABLE


def training_in(waveform: Waveform, grid: np.ndarray) -> int:
    """The training symbols of a frame whose first two are well above the noise; 0 if none."""
    lengths, scores = [0], [float(_PRESENT)]
    for length in training_lengths(waveform):
        gains = grid[: SYNC_SYMBOLS + 4] * preamble(waveform, length)[: SYNC_SYMBOLS + 4].conj()
        products = gains[SYNC_SYMBOLS:] * gains[:SYNC_SYMBOLS].sum(axis=0).conj()
        lengths.append(length)
        scores.append(
            mean_power(products.sum(axis=1)) / (grid.shape[1] * mean_power(products) or 1)
        )
    return lengths[np.argmax(scores)]


class TrainingSearch:
    """Looks for the repeats of each length of training, and then for the known symbol in their sum.

    Attributes:
        span: The samples that the longest takes; 0 if the frame has room for none.
    """

    def __init__(self, waveform: Waveform) -> None:
        lengths = training_lengths(waveform)
        self.span = max(lengths, default=0) * waveform.symbol_len
        covers = [cover(length) for length in lengths]
        self._detector = TrainingDetector(waveform.fft_len, waveform.symbol_len, covers)
        self._acquirers = [_Acquirer(waveform, length) for length in lengths]

    def find(self, x: np.ndarray, position: int) -> Iterator[Arrival]:
        """The likeliest frames whose training begins within x, which lies at `position`."""
        for (near, height), acquirer in zip(
            self._detector.strongest(x), self._acquirers, strict=True
        ):
            if height > _CANDIDATE and (arrival := acquirer.acquire(x[near:], position + near)):
                yield arrival


class _Acquirer:
    def __init__(self, waveform: Waveform, training: int) -> None:
        self._waveform, self._training = waveform, training
        self._cover = np.repeat(cover(training), waveform.symbol_len)
        self._symbol = preamble(waveform, training)[SYNC_SYMBOLS]
        spectrum = np.zeros(waveform.fft_len, np.complex64)
        spectrum[waveform.subcarriers] = self._symbol
        self._steps = fft.fft(_steps(spectrum)).conj()

    def acquire(self, x: np.ndarray, position: int) -> Arrival | None:
        """Checks for training that begins within a quarter of an FFT of x[0]."""
        x = x[: len(self._cover)]
        waveform, x = self._waveform, x - x.mean()
        amplitude = mean_power(x) ** 0.5 or 1
        period, fraction = self._folded(x / np.float32(amplitude))
        spectra = fft.fft(np.array([period, period.conj()]))
        shifts = self._shifts_by_steps(spectra)
        match, is_mirrored, shift, profile = self._matched(spectra, shifts)
        if match < BEYOND_DOUBT:
            shifts = np.column_stack([shifts, [_NEAR_SHIFTS] * 2])
            match, is_mirrored, shift, profile = self._matched(spectra, shifts)
        if not match > WORTH_TRYING:
            return None
        delay, advance = self._timing(profile)
        return Arrival(
            start=position + delay - SYNC_SYMBOLS * waveform.symbol_len,
            advance=advance,
            offset=shift + (-fraction if is_mirrored else fraction),
            amplitude=amplitude,
            match=match,
            has_interference=False,
            is_likely=match > BEYOND_DOUBT,
            is_mirrored=is_mirrored,
            training=self._training,
        )

    def _folded(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """The sum of the periods, and the fraction of a subcarrier that it was turned back by."""
        size = self._waveform.fft_len
        periods = (x * self._cover[: len(x)])[: len(x) // size * size].reshape(-1, size)
        products, count = periods.conj() @ periods.T, len(periods)
        energies = fft.fft([products.trace(lag) for lag in range(count)], 64 * count).real
        fraction = float(fft.fftfreq(64 * count)[np.argmax(energies)])
        period = rotation(-2 * np.pi * fraction * np.arange(count)) @ periods
        return period * rotation(-2 * np.pi * fraction / size * np.arange(size)), fraction

    def _shifts_by_steps(self, spectra: np.ndarray) -> np.ndarray:
        """The steps in phase between neighbours hardly depend on the channel or the timing."""
        most = int(CARRIER_REACH * spectra.shape[1])
        reach = np.arange(-most, most + 1)
        fits = np.abs(fft.ifft(fft.fft(_steps(spectra)) * self._steps)[:, reach])
        return reach[fits.argmax(axis=1), None]

    def _matched(
        self, spectra: np.ndarray, shifts: np.ndarray
    ) -> tuple[float, bool, int, np.ndarray]:
        """The best of some whole carrier offsets [as it is or mirrored, offset].

        Returns its match, whether it is mirrored, the offset, and the power by delay.
        """
        waveform, size = self._waveform, spectra.shape[1]
        bins = waveform.subcarriers + shifts[..., None]
        seen = [
            spectrum.take(own, mode="wrap") for spectrum, own in zip(spectra, bins, strict=True)
        ]
        gains = np.concatenate(seen) * self._symbol.conj()
        profiles = np.abs(fft.ifft(gains, size)) ** 2
        profiles /= profiles.mean(axis=1, keepdims=True) + np.float32(1e-30)
        profiles = np.roll(profiles, size // 4 - waveform.cp_len, axis=1)[:, : size // 2 + 1]
        # A narrow band, of signal or of noise, has fewer independent delays.
        powers = np.abs(gains).astype(float) ** 2
        counts = 2 * powers.sum(axis=1) ** 2 / (np.sum(powers**2, axis=1) + 1e-30)
        matches = np.zeros(shifts.size)
        for width in 4 ** np.arange(int(np.log(waveform.cp_len) / np.log(4)) + 1):
            # Chernoff's bound on the chance that noise puts as much into that many delays.
            means = ndimage.uniform_filter1d(profiles, width, mode="constant").max(axis=1).clip(1)
            freedom = np.maximum(width * np.minimum(counts, len(self._symbol)) / size, 1)
            matches = np.maximum(matches, freedom * (means - 1 - np.log(means)))
        best = int(np.argmax(matches))
        match = float(matches[best] - np.log(size / 2))
        return match, best >= shifts.shape[1], int(shifts.flat[best]), profiles[best]

    def _timing(self, profile: np.ndarray) -> tuple[int, int]:
        """The strongest path's delay, and the advance that centres the paths in the prefix."""
        prefix, delays = (
            self._waveform.cp_len,
            np.arange(len(profile)) - self._waveform.fft_len // 4,
        )
        # A comb of subcarriers gives several equal peaks. The nearest is then the right one.
        strongest = delays[np.argmax(profile * (1 - 0.2 * (delays / delays[0]) ** 2))]
        is_path = (profile >= min(7, profile.max())) & (np.abs(delays - strongest) <= prefix)
        centre = np.sum((delays - strongest) * profile * is_path) / (profile @ is_path or 1)
        return int(strongest), int(np.clip(prefix / 2 - centre, -(-prefix // 16), prefix))


def _steps(spectrum: np.ndarray) -> np.ndarray:
    return spectrum * np.roll(spectrum, -1, axis=-1).conj()
