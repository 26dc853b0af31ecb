"""The clean-up of one frame, on its way from samples to the grid."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ....bindings.clean_up import (
    fit_static,
    form_grid,
    measure_residual,
    phase_tracking_gains,
    remove_phase_noise,
)
from ....bindings.ofdm import Ofdm
from ...waveform import Waveform
from . import interference
from .distortion import correct_distortion
from .movers import Movers, fit_movers, subtract_inter_carrier_interference
from .report import Levels
from .symbols import WORTHWHILE, Symbols
from .tones import subtract_tones

# Smaller frames hold too little to tell a fault from the channel.
_FEWEST_SYMBOLS, _FEWEST_SUBCARRIERS = 4, 32
# In samples: the phase is smoothed over whichever of these serves best.
_SMOOTHING_TIMES = (1.2, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0)
_TEST_TIME = 32.0
# Its share of the residual.
_MOSTLY_PHASE_NOISE = 0.7
# What the rough model of the movers may leave of their power.
_MODEL_ERROR = 0.05
# Bursts with less than this share of the noise's power are weighted down, but not reported.
_NOTABLE_BURSTS = 0.25
# Rounding leaves this share of the signal's power, and looks like any fault.
_ROUNDING = 1e-11


class FrameCleanUp:
    """Demodulates frames, corrects what each one shows of the radio's faults, and correlates them.

    Every step first tests a few symbols, or a pass that was made anyway, and does nothing more
    unless it finds its fault. The symbols' mean phases are left to `clean_up_interval`.
    """

    def __init__(self, waveform: Waveform, advance: int) -> None:
        self._waveform, self._advance = waveform, advance
        self._ofdm = Ofdm(waveform.fft_len, waveform.active_subcarriers, waveform.cp_len)
        self._guarded = Ofdm(waveform.fft_len, waveform.fft_len, waveform.cp_len)
        shape = waveform.symbols_per_frame, waveform.active_subcarriers
        self._buffers = np.empty((3, *shape), np.complex64)
        self._unitary = np.full(shape[1], waveform.fft_len**-0.5, np.complex64)

    def correlate(
        self,
        sent: np.ndarray,
        received: np.ndarray,
        correction: np.ndarray | None,
        rows: np.ndarray,
    ) -> Levels | None:
        """Writes the frame's `rows` of the grid. Returns None if it is too small, or unusable."""
        waveform, count = self._waveform, self._waveform.active_subcarriers
        for name, samples, out in zip(
            ("sent", "received"), (sent, received), self._buffers, strict=False
        ):
            if samples.size != waveform.frame_len:
                raise ValueError(
                    f"{name} must hold {waveform.frame_len} values, not {samples.size}"
                )
            windows = samples.reshape(-1, waveform.symbol_len)
            self._ofdm.demodulate(windows, self._advance, self._unitary, out)
        x, y, residual = self._buffers
        symbols = Symbols(waveform.fft_len, x, y, residual, np.ones(count, np.float32))
        levels, gain, rotations = None, 1 + 0j, np.ones(len(x), np.complex64)
        if len(x) >= _FEWEST_SYMBOLS and count >= _FEWEST_SUBCARRIERS:
            frame = _Frame(symbols)
            if frame.is_usable:
                levels, gain = frame.clean(partial(self._all_bins, received))
            if levels and levels.phase_variance:
                # The symbols of a row get one phase, or their sum could not be corrected as one.
                phases = np.angle(frame.gains).reshape(len(rows), -1)
                rotations[:] = np.exp(1j * (phases.mean(axis=1, keepdims=True) - phases)).ravel()
        factors = np.full(count, gain, np.complex64)
        form_grid(symbols, factors if correction is None else factors * correction, rotations, rows)
        return levels

    def _all_bins(self, samples: np.ndarray, symbols: slice) -> np.ndarray:
        """Those symbols with their guard band, in ascending frequency."""
        length = self._waveform.fft_len
        windows = np.ascontiguousarray(samples.reshape(-1, self._waveform.symbol_len)[symbols])
        bins = np.empty((len(windows), length), np.complex64)
        self._guarded.demodulate(windows, self._advance, np.resize(self._unitary, length), bins)
        return bins


class _Frame:
    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._fit_static()
        self._measure()
        self._power = float(self._spectrum.mean())
        self.is_usable = 0 < self._power < np.inf and bool(np.isfinite(self._tiles).all())
        self._static_power = 0.0
        if self.is_usable:
            static = np.abs(self._response).astype(float) ** 2 * self._spectrum
            self._static_power = float(static.mean())
        self._signal = self._static_power + float(self._tiles.mean())
        self.is_usable = self.is_usable and self._signal > 0

    def clean(self, all_bins: Callable[[slice], np.ndarray]) -> tuple[Levels, complex]:
        """Returns what was found, and the gain that what was sent now has."""
        symbols, levels, gain = self._symbols, Levels(signal=self._signal), 1 + 0j
        if self._tiles.mean() < _ROUNDING * self._signal:
            return levels, gain
        for frequency, power in subtract_tones(symbols, self._powers, self._spectrum, all_bins):
            levels.dc += power * (abs(frequency) < 0.05)
            levels.tone += power * (abs(frequency) >= 0.05)
        notches = symbols.weights
        if levels.dc or levels.tone:
            self._fit_static()
            self._measure()

        # The first weights only keep bursts out of the estimates. A mover that swells and fades
        # looks like one, until it is modelled.
        allowance = interference.echo_allowance(symbols, self._tiles, self._spectrum)
        expected = np.maximum(allowance, self._floor)
        has_bursts = interference.tile_weights(self._tiles, expected) is not None
        if has_bursts:
            if movers := fit_movers(symbols, self._power):
                self._measure()
            self._weigh(notches, expected + _MODEL_ERROR * movers.tiles if movers else expected)
            self._fit_static()
        if distortion := correct_distortion(symbols, self._response, self._power):
            levels.compression, levels.image, gain = distortion
            self._fit_static()
        movers = fit_movers(symbols, self._power)
        if movers or distortion or has_bursts:
            self._measure()
        if movers:
            subtract_inter_carrier_interference(symbols, movers, self._floor)
        movers = self._track_phase(levels, movers)
        if movers or levels.phase_variance:
            self._measure()
        self._weigh_finally(notches, movers, levels)
        return levels, gain

    def _fit_static(self) -> None:
        self._response, self._spectrum, self.gains = fit_static(self._symbols)

    def _measure(self) -> None:
        self._tiles, self._powers = measure_residual(self._symbols, self._symbols.bands)
        self.__dict__.pop("_floor", None)

    @cached_property
    def _floor(self) -> float:
        return max(interference.noise_floor(self._tiles), _ROUNDING * self._signal)

    def _weigh(self, columns: np.ndarray, expected: np.ndarray | float) -> np.ndarray | None:
        """Sets the cells' weights. Returns those of the tiles, if any is louder than expected."""
        symbols, tiles = self._symbols, interference.tile_weights(self._tiles, expected)
        symbols.weights = columns
        if tiles is not None:
            symbols.weights = np.repeat(tiles, np.diff(symbols.band_edges), axis=1)
            symbols.weights *= columns
        return tiles

    def _track_phase(self, levels: Levels, movers: Movers | None) -> Movers | None:
        """Returns the movers, which it may have fitted again."""
        symbols, floor = self._symbols, self._floor
        sample = symbols.sample()
        cells = sample.sent.size
        # On noise alone, the gain's standard deviation is about the root of the values fitted.
        fitted = len(sample.sent) * (sample.fft_len / _TEST_TIME + 1)
        least = floor * max(WORTHWHILE * cells, 4 * np.sqrt(fitted))
        if not phase_tracking_gains(sample, [_TEST_TIME])[0] > least:
            return movers
        gains = phase_tracking_gains(sample, _SMOOTHING_TIMES)
        time, levels.phase_noise = _SMOOTHING_TIMES[int(np.argmax(gains))], max(gains) / cells
        raw = symbols.received.copy() if levels.phase_noise > _MOSTLY_PHASE_NOISE * floor else None
        levels.phase_variance = remove_phase_noise(symbols, time)
        if raw is not None:
            # It may have hidden movers, which the tracker has then eaten into.
            self._fit_static()
            if movers := fit_movers(symbols, self._power):
                symbols.residual += raw
                symbols.residual -= symbols.received
                symbols.received[:] = raw
                remove_phase_noise(symbols, time)
        return movers

    def _weigh_finally(self, notches: np.ndarray, movers: Movers | None, levels: Levels) -> None:
        levels.noise = floor = self._floor
        in_tiles = _MODEL_ERROR * movers.tiles if movers else np.zeros(1, np.float32)
        on_subcarriers = in_tiles.mean() * self._spectrum / self._power
        count = len(self._tiles)
        columns = interference.subcarrier_weights(self._powers, on_subcarriers, count)
        tiles = self._weigh(notches * columns, floor + in_tiles)
        if tiles is not None:
            excess = np.mean(self._tiles * (1 - tiles), axis=1)
            is_hit = excess > 3 * floor
            if excess.mean() > _NOTABLE_BURSTS * floor and is_hit.any():
                levels.burst, levels.burst_share = float(excess.mean()), float(is_hit.mean())
