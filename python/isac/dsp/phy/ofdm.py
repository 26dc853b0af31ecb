"""OFDM: between grids of subcarrier values, [symbol, subcarrier], and samples."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.ofdm import Otfs
from .. import checks
from ..delay import subcarrier_phasors
from ..kernels import Ofdm
from ..units import from_db
from .constellations import BITS_PER_SYMBOL, constellation_points
from .waveform import Waveform

# I and Q then reach full scale at 8 standard deviations: once in years at 250 MS/s.
DEFAULT_BACKOFF_DB = 15.0
# A frame that would clip is scaled to peak here, just short of full scale whatever the rounding.
_CEILING = 0.9999

precoder_of = lru_cache(maxsize=16)(Otfs)


@lru_cache(maxsize=16)
def kernel_of(waveform: Waveform) -> Ofdm:
    return Ofdm(waveform.fft_len, waveform.active_subcarriers, waveform.cp_len)


def ofdm_modulate(
    waveform: Waveform, grid: ArrayLike, power: ArrayLike | None = None
) -> np.ndarray:
    """The samples of a grid [..., symbol, active subcarrier], by a unitary inverse DFT.

    Each subcarrier is scaled by the root of its `power`, and each symbol gets its prefix.
    """
    grid = _checked_grid(waveform, grid)
    weights = np.sqrt(checks.power(power, waveform.active_subcarriers) / waveform.fft_len)
    samples = np.empty((*grid.shape[:-2], grid.shape[-2] * waveform.symbol_len), np.complex64)
    kernel_of(waveform).modulate(grid.reshape(-1, grid.shape[-1]), weights.astype("f4"), samples)
    return samples


def ofdm_demodulate(waveform: Waveform, samples: ArrayLike, advance: int = 0) -> np.ndarray:
    """The grid [..., symbol, active subcarrier] of whole symbols, by a unitary DFT.

    The FFT window starts `advance` samples inside the prefix, and the phase slope that this causes
    is taken out. Delays from −advance to cp_len − advance are then free of interference.
    """
    samples = checks.samples("samples", samples)
    advance = checks.integer("advance", advance, 0, waveform.cp_len)
    count, spare = divmod(samples.shape[-1], waveform.symbol_len)
    if spare:
        raise ValueError(
            f"samples must be whole symbols of {waveform.symbol_len}, not {samples.shape[-1]}"
        )
    slope = subcarrier_phasors(waveform, -advance)
    weights = (slope / np.sqrt(waveform.fft_len)).astype(np.complex64)
    grid = np.empty((*samples.shape[:-1], count, waveform.active_subcarriers), np.complex64)
    kernel_of(waveform).demodulate(samples.reshape(-1, waveform.symbol_len), advance, weights, grid)
    return grid


class FrameModulator:
    """Makes frames fit for a DAC: shaped by `power`, and `backoff_db` below full scale.

    The back-off sets the mean power for symbols of unit energy. No I or Q ever exceeds 1: a frame
    that would clip is scaled down as a whole, which keeps its spectrum and its sidelobes.

    Each method writes one frame to `out`, and returns that extra scale, which is normally 1.
    """

    def __init__(
        self,
        waveform: Waveform,
        power: ArrayLike | None = None,
        backoff_db: float = DEFAULT_BACKOFF_DB,
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self.power = checks.power(power, waveform.active_subcarriers)
        self.backoff_db = checks.number("backoff_db", backoff_db, 0, 200)
        share = from_db(-self.backoff_db) / waveform.active_subcarriers
        self._weights = np.sqrt(self.power * share).astype(np.float32)
        self._kernel = kernel_of(waveform)

    def modulate(self, grid: ArrayLike, out: np.ndarray) -> float:
        """Modulates a grid [symbol, active subcarrier]."""
        grid = _checked_grid(self.waveform, grid)
        return unclipped(self.waveform, out, self._kernel.modulate(grid, self._weights, out))

    def modulate_bits(self, data: np.ndarray, constellation: str, out: np.ndarray) -> float:
        """Fills the grid row by row from bytes, most significant bit first, and modulates it.

        If `out` holds several frames, it returns the least of their scales.
        """
        points = constellation_points(constellation)
        symbols = out.reshape(-1, self.waveform.symbol_len)
        bits = BITS_PER_SYMBOL[constellation]
        peak = self._kernel.modulate_bits(data, points, bits, self._weights, symbols)
        return unclipped(self.waveform, out, peak)

    def modulate_otfs(
        self, grids: ArrayLike, out: np.ndarray, pilots: np.ndarray | None = None, gain: float = 1.0
    ) -> float:
        """Precodes one grid [delay, Doppler] for each frame of `out`, and modulates them.

        `pilots` [symbol, active subcarrier] are added after the precoder, and `gain` scales both.
        """
        shape = self.waveform.active_subcarriers, self.waveform.symbols_per_frame
        rows = checks.samples("grids", grids).reshape(-1, shape[0] * shape[1])
        weights = self._weights * np.float32(gain)
        peak = precoder_of(*shape).modulate(rows, pilots, self._kernel, weights, out)
        return unclipped(self.waveform, out, peak)


def unclipped(waveform: Waveform, out: np.ndarray, peak: float) -> float:
    """Scales down each frame that would clip, and returns the least scale. `peak` is of I or Q."""
    if not _CEILING < peak < np.inf:
        return 1.0
    for frame in out.reshape(max(out.size // waveform.frame_len, 1), -1):
        own = peak if frame.size == out.size else float(np.abs(frame.view(np.float32)).max())
        frame *= np.float32(_CEILING / max(own, _CEILING))
    return _CEILING / peak


def _checked_grid(waveform: Waveform, grid: ArrayLike) -> np.ndarray:
    grid = checks.samples("grid", grid)
    if grid.ndim < 2 or grid.shape[-1] != waveform.active_subcarriers:
        raise ValueError(
            f"grid must be symbols of {waveform.active_subcarriers} subcarriers, "
            f"not of shape {grid.shape}"
        )
    return grid
