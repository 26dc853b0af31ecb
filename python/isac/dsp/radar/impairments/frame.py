"""The clean-up of one frame's symbols.

Each step first tests a few symbols, or a pass that was made anyway, and does nothing more unless it
finds its fault. The symbols' mean phases are left to `common_phase`.
"""

from typing import NamedTuple

import numpy as np

from ....bindings.impairments import fit_static, phase_tracking_gains, remove_phase_noise
from ...phy.grid import FEW_HOLES
from ...phy.whiteness import repeats
from . import interference
from .distortion import Distortion, correct_distortion
from .movers import Movers, fit_movers, subtract_inter_carrier_interference
from .report import Levels
from .symbols import WORTHWHILE, Symbols
from .tones import AllBins, subtract_tones

# Smaller frames hold too little to tell a fault from the channel.
_FEWEST_SYMBOLS, _FEWEST_SUBCARRIERS = 4, 32
# In samples: the phase is smoothed over whichever of these serves best, if the last shows any.
_SMOOTHING_TIMES, _TEST_TIME = (1.2, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0), 32.0
# With this share of the residual, phase noise hides movers.
_MOSTLY_PHASE_NOISE = 0.7
# The share (πε)²/3 that an echo spreads if it is shifted by ε, a hundredth of a subcarrier.
_BY_DOPPLER = 3.3e-4
# What the rough model of the movers may leave of their power, and more for the share of holes.
_MODEL_ERROR, _BY_HOLES = 0.05, 2
# Over the noise: bursts are reported from this mean power, and hit a symbol from this one.
_NOTABLE_BURSTS, _HIT = 0.25, 3
# A tone this near to the carrier, in subcarriers, is DC.
_DC_REACH = 0.05
# Rounding leaves this share of the signal's power, and looks like any fault.
_ROUNDING = 1e-11


class Cleaned(NamedTuple):
    """What was found and done.

    Attributes:
        phases: Each symbol's mean phase.
        response: The static channel.
        spectrum: The mean power sent on each subcarrier.
        power: Its mean before the distortion.
        smoothing_time: That of the phase noise, and 0 if there is none.
        is_steady: Whether distortion and phase noise were the only faults.
    """

    levels: Levels
    phases: np.ndarray
    response: np.ndarray
    spectrum: np.ndarray
    power: float
    distortion: Distortion
    smoothing_time: float
    is_steady: bool


def clean_up_frame(symbols: Symbols, all_bins: AllBins, has_gaps: bool) -> Cleaned | None:
    """Corrects and weights the symbols. None if there are too few, or they hold no signal.

    With `has_gaps` they are those of several short frames, and not evenly spaced.
    """
    count, subcarriers = symbols.sent.shape
    if count < _FEWEST_SYMBOLS or subcarriers < _FEWEST_SUBCARRIERS:
        return None
    frame = _Frame(symbols)
    if not 0 < frame.levels.signal < np.inf:
        return None
    if frame.is_exact():
        return frame.result()
    if symbols.is_ofdm:
        frame.levels.repeats = repeats(symbols.sent)
        frame.subtract_tones(all_bins)
    frame.set_bursts_aside()
    if symbols.is_ofdm:
        frame.correct_distortion()
    frame.subtract_movers(has_gaps or not symbols.is_ofdm)
    if symbols.is_ofdm:
        frame.track_phase()
    frame.weigh()
    return frame.result()


class _Frame:
    """The steps, and what is known of the channel and the residual between them."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols, self._notches = symbols, symbols.weights
        self._is_heard = symbols.weights > 0
        self._movers: Movers | None = None
        self._distortion, self._smoothing_time, self._has_fast_movers = Distortion(), 0.0, False
        self.levels = Levels()
        self._fit_static()
        self._power = float(self._spectrum.mean())
        if 0 < self._power < np.inf and np.isfinite(self._response).all():
            static = np.mean(np.abs(self._response).astype(float) ** 2 * self._spectrum)
            self.levels.signal = float(static + self._residual.tiles.mean())

    def result(self) -> Cleaned:
        levels = self.levels
        is_weighted = self._symbols.weights.mean() < (1 - WORTHWHILE) * self._is_heard.mean()
        is_steady = not (is_weighted or levels.dc or levels.tone or self._has_fast_movers)
        levels.corrected = bool(levels.faults or not is_steady)
        channel = self._response, self._spectrum, self._power
        phases = np.angle(self._symbol_gains)
        return Cleaned(levels, phases, *channel, self._distortion, self._smoothing_time, is_steady)

    def _fit_static(self) -> None:
        self._response, self._spectrum, self._symbol_gains = fit_static(self._symbols)
        self._measured: interference.Residual | None = None

    def _fit_movers(self) -> None:
        self._movers = fit_movers(self._symbols, self._power)
        if self._movers:
            self._measured = None

    @property
    def _residual(self) -> interference.Residual:
        if self._measured is None:
            self._measured = interference.Residual(self._symbols, self._is_heard)
        return self._measured

    @property
    def _floor(self) -> float:
        return max(self._residual.floor, _ROUNDING * self.levels.signal)

    @property
    def _model_error(self) -> np.ndarray:
        share = _MODEL_ERROR + _BY_HOLES * float(1 - self._is_heard.mean())
        return share * self._movers.tiles if self._movers else np.zeros(1, np.float32)

    def is_exact(self) -> bool:
        return bool(self._residual.tiles.mean() < _ROUNDING * self.levels.signal)

    def subtract_tones(self, all_bins: AllBins) -> None:
        levels, powers = self.levels, self._residual.subcarriers
        for frequency, power in subtract_tones(self._symbols, powers, self._spectrum, all_bins):
            levels.dc += power * (abs(frequency) < _DC_REACH)
            levels.tone += power * (abs(frequency) >= _DC_REACH)
        if levels.dc or levels.tone:
            self._fit_static()

    def set_bursts_aside(self) -> None:
        """Keeps them out of the estimates. A mover that swells and fades must not pass for one."""
        tiles = self._residual.tiles
        expected = interference.echo_allowance(self._symbols, tiles, self._spectrum)
        expected = np.maximum(expected, self._floor)
        if interference.tile_weights(tiles, expected) is not None:
            self._fit_movers()
            self._set_weights(self._notches, expected + self._model_error)
            self._fit_static()

    def correct_distortion(self) -> None:
        if distortion := correct_distortion(self._symbols, self._response, self._power):
            self._distortion = distortion
            self.levels.compression, self.levels.image = distortion[:2]
            self._fit_static()

    def subtract_movers(self, has_gaps: bool) -> None:
        self._fit_movers()
        # Across gaps the taps' change tells nothing of that in a symbol, and holes blur the taps.
        if not self._movers or has_gaps or self._is_heard.mean() < 1 - FEW_HOLES:
            return
        if subtract_inter_carrier_interference(self._symbols, self._movers, self._floor):
            self._measured, self._has_fast_movers = None, True

    def track_phase(self) -> None:
        symbols, levels, floor = self._symbols, self.levels, self._floor
        sample = symbols.sample()
        cells = sample.sent.size
        # On noise alone, the gain's standard deviation is about the root of the values fitted.
        fitted = len(sample.sent) * (sample.fft_len / _TEST_TIME + 1)
        least = floor * max(WORTHWHILE * cells, 4 * np.sqrt(fitted))
        if not phase_tracking_gains(sample, [_TEST_TIME])[0] > least:
            return
        gains = phase_tracking_gains(sample, _SMOOTHING_TIMES)
        time, levels.phase_noise = _SMOOTHING_TIMES[int(np.argmax(gains))], max(gains) / cells
        raw = symbols.received.copy() if levels.phase_noise > _MOSTLY_PHASE_NOISE * floor else None
        variance = remove_phase_noise(symbols, time)
        # A mover's phase turns within the symbols too, and that is no fault of the radio's.
        moving = self._movers.tiles.mean() if self._movers else 0
        if levels.phase_noise > _BY_DOPPLER * (moving + np.var(self._symbol_gains) * levels.signal):
            levels.phase_variance, self._smoothing_time = variance, time
        if raw is not None:
            self._fit_static()
            self._fit_movers()
            if self._movers:  # the tracker has eaten into them, so it starts again
                symbols.residual += raw
                symbols.residual -= symbols.received
                symbols.received[:] = raw
                remove_phase_noise(symbols, time)
        self._measured = None

    def weigh(self) -> None:
        levels, residual, error = self.levels, self._residual, self._model_error
        levels.noise = floor = self._floor
        columns = residual.subcarrier_weights(error.mean() * self._spectrum / self._power)
        tiles = self._set_weights(self._notches * columns, floor + error)
        if tiles is not None:
            excess = np.mean(residual.tiles * (1 - tiles), axis=1)
            is_hit = excess > _HIT * floor
            if excess.mean() > _NOTABLE_BURSTS * floor and is_hit.any():
                levels.burst, levels.burst_share = float(excess.mean()), float(is_hit.mean())

    def _set_weights(self, columns: np.ndarray, expected: np.ndarray) -> np.ndarray | None:
        """Returns those of the tiles, if any is louder than expected."""
        symbols, tiles = self._symbols, interference.tile_weights(self._residual.tiles, expected)
        symbols.weights = columns
        if tiles is not None:
            symbols.weights = np.repeat(tiles, np.diff(symbols.band_edges), axis=1)
            symbols.weights *= columns
        return tiles
