"""The two kinds of CPI: of a waveform's frames, and of any other resource grid."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from ....bindings.radar import Sampling
from ... import checks
from ...phy.grid import FREQUENCY_ERROR, TIME_ERROR, ascending, on_the_air, usual_step
from ...phy.modem import OfdmModem, prefix_len, window_advance
from ...phy.waveform import Waveform
from ...units import delay_from_range, doppler_from_velocity, velocity_from_doppler
from ..stages import ModemStage
from .lattice import even_times, sampling_of
from .settings import MAX_CELLS, Cpi, Layout

# Across gaps: the segments of a frame that resolve aliases, and the most that a map keeps.
_SEGMENTS, _MOST_SEGMENTS = 16, 2048
# A frame with fewer symbols hardly tells an alias, and is cleaned up together with others.
SHORT_FRAME = 64


@dataclass(frozen=True)
class Processing(Cpi):
    """An immutable, validated description of how a waveform's frames become a map.

    Attributes:
        waveform: The waveform description.
        filter: "matched" has the best SNR. "reciprocal" divides by what was sent, which lowers the
            sidelobes of OTFS, QAM and shaped power at a cost in SNR. "regularised" goes from the
            one to the other as the SNR rises, which it measures in each map.
        regularisation: What the reciprocal filter adds to its divisor, over that divisor's mean.
        window: "rectangular", "hamming", "hann" or "blackman_harris", along both axes. "auto" is
            Hamming's, weakened along range as far as the power allocation needs. It shapes the map
            alone: range and velocity are measured without it.
        remove: "static" removes all that does not move, leakage included. "leakage" keeps fixed
            reflectors, and reports none within one range cell of 0. "nothing" reports all.
        frames: The frame periods that one map covers.
        max_range_m: The map's extent; None is the range within the prefix. Beyond that, far echoes
            are restored, which takes many times as long.
        max_velocity_mps: Symbols are summed as far as this velocity still does not alias. With
            None the map keeps about the size that one frame gives it.
        oversampling: Of the map, along both axes.
        wave_speed: In m/s.
        clean_up: Correct the radio's faults and interference, as far as the signal shows any.
        antennas_m: The positions of the receive antennas along a line. Two or more measure azimuth.
        leakage_phases_deg: The leakage's phase at each antenna when the channels are in phase, as
            a calibration gives it. Each map's channels are turned to match. With none they are
            taken to be in phase already.
        bistatic: Whether the maps are a BistaticReceiver's, which sets this itself.
        receiver: Where that stands, as (x_m, y_m, heading_deg), with the transmitter at the origin.
            Its antennas face along y, turned towards x by the heading. Several antennas need it:
            the direct path then calibrates their phases, and echoes get positions.
        turns: What a radar with a BeamSchedule sets itself. All else then describes one beam's part
            of a scan, or the virtual array of transmit antennas that take turns.
        relies_on_prefix: Leaves far echoes as they are, whatever the map's extent. `sense` sets
            this itself if it is given no range.
    """

    waveform: Waveform
    relies_on_prefix: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        checks.instance("waveform", self.waveform, Waveform)
        checks.integer("the waveform's active_subcarriers", self.waveform.active_subcarriers, 2)
        super().__post_init__()

    @property
    def advance(self) -> int:
        """How far inside the prefix the FFT window starts."""
        return window_advance(self.waveform)

    @property
    def passes_prefix(self) -> bool:
        """Whether echoes from beyond the prefix are restored. That takes the samples."""
        delay = delay_from_range(self.max_range_m or 0, self.wave_speed) * self.waveform.sample_rate
        is_far = delay > prefix_len(self.waveform) + 1
        return is_far and not (self.relies_on_prefix or self.bistatic)

    @cached_property
    def symbols_per_row(self) -> int:
        """How many symbols are summed into one sample of slow time."""
        symbols = self.waveform.symbols_per_frame
        if self._spans_gaps:  # only whole frames are then evenly spaced
            return symbols
        most: float = self.frames
        if self.max_velocity_mps is not None:
            carrier = self.waveform.carrier
            cell_mps = -velocity_from_doppler(1 / self.duration_s, carrier, self.wave_speed)
            most = cell_mps * self.frames * symbols / 2 / self.max_velocity_mps
        return next(n for n in range(int(min(max(most, 1), symbols)), 0, -1) if symbols % n == 0)

    @property
    def _spans_gaps(self) -> bool:
        return self.frames > 1 and self.waveform.period_len > self.waveform.frame_len

    @cached_property
    def segments_per_frame(self) -> int:
        symbols = self.waveform.symbols_per_frame
        if not self._spans_gaps or symbols == 1:
            return 0
        if self.max_velocity_mps and symbols < SHORT_FRAME:
            return 0
        wanted = min(max(_MOST_SEGMENTS // self.frames, 2), _SEGMENTS, symbols)
        return next(n for n in range(wanted, symbols + 1) if symbols % n == 0)

    @property
    def rows_per_frame(self) -> int:
        return self.waveform.symbols_per_frame // self.symbols_per_row

    @property
    def duration_s(self) -> float:
        if self.frames == 1:
            return self.waveform.frame_duration_s
        return self.frames / self.waveform.frame_rate

    @cached_property
    def layout(self) -> Layout:
        waveform, modem = self.waveform, OfdmModem(self.waveform)
        self._check_size(self.rows, waveform.fft_len)
        count, period_s = waveform.active_subcarriers, 1 / waveform.frame_rate
        return Layout(
            frequencies=Sampling.even(count, count // 2),
            times=even_times(self.rows),
            carrier=waveform.carrier,
            bandwidth=waveform.bandwidth,
            range_bins=waveform.fft_len,
            prefix_bins=None if self.passes_prefix else prefix_len(waveform),
            frequencies_hz=modem.frequencies,
            symbols_s=modem.times_s,
            frames_s=period_s * np.arange(self.frames),
            frame_period_s=period_s,
            frame_duration_s=waveform.frame_duration_s,
            samples=self.frames * waveform.frame_len,
        )


class Unsummed(Processing):
    """For frames with holes, in whose sum each subcarrier would have a time of its own."""

    @cached_property
    def symbols_per_row(self) -> int:
        return self.waveform.symbols_per_frame if self._spans_gaps else 1


@dataclass(frozen=True, kw_only=True)
class GridCpi(Cpi):
    """The same for symbols at any frequencies and times. None are summed.

    Attributes:
        frequencies: On the air, in Hz.
        times_s: Of all symbols of the map that starts with frame 0, counted from `start_s`.
        frame_period_s: How much later they lie for each frame that it starts later.
    """

    frequencies: tuple[float, ...]
    times_s: tuple[float, ...]
    start_s: float = 0.0
    frame_period_s: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["frequencies"] = tuple(on_the_air(self.frequencies).tolist())
        vars(self)["times_s"] = tuple(ascending("times_s", self.times_s).tolist())
        super().__post_init__()

    @property
    def rows_per_frame(self) -> int:
        return len(self.times_s) // self.frames

    @cached_property
    def duration_s(self) -> float:
        times = np.array(self.times_s)
        shortest_s = 1 / usual_step(np.array(self.frequencies))
        return float(np.ptp(times)) + (usual_step(times) if len(times) > 1 else shortest_s)

    @cached_property
    def layout(self) -> Layout:
        hertz, seconds = np.array(self.frequencies), np.array(self.times_s)
        frequencies, carrier, bandwidth = sampling_of(hertz, FREQUENCY_ERROR, len(hertz) // 2)
        times = even_times(1) if len(seconds) == 1 else sampling_of(seconds, TIME_ERROR)[0]
        if not times.is_even:  # they tell speeds apart beyond any that their steps suggest
            shift = doppler_from_velocity(-(self.max_velocity_mps or 0), carrier, self.wave_speed)
            wanted = math.ceil(2 * shift * self.duration_s * (1 + 1e-9))
            room = MAX_CELLS // (8 * self.antennas * self.oversampling**2 * frequencies.cells)
            usual = min(times.cells, len(times) if wanted else room)
            times = Sampling(times.positions.tolist(), max(usual, wanted, 1))
        self._check_size(max(times.cells, len(times)), max(frequencies.cells, len(frequencies)))
        by_frame = seconds.reshape(self.frames, -1)
        return Layout(
            frequencies=frequencies,
            times=times,
            carrier=carrier,
            bandwidth=bandwidth,
            range_bins=frequencies.cells,
            prefix_bins=None,
            frequencies_hz=hertz,
            symbols_s=by_frame[0] - seconds[0],
            frames_s=self.start_s + by_frame[:, 0],
            frame_period_s=self.frame_period_s,
            frame_duration_s=self.duration_s / self.frames,
            samples=len(hertz) * len(seconds),
        )


def with_modem(processing: Processing, modem: ModemStage) -> Cpi:
    """The same for that modem's symbols, which need not lie where the waveform's do."""
    own = processing.layout
    hertz = on_the_air(modem.frequencies)
    seconds = ascending("the modem's times_s", modem.times_s)
    if np.array_equal(hertz, own.frequencies_hz) and np.array_equal(seconds, own.symbols_s):
        return processing
    return GridCpi(
        **{each.name: getattr(processing, each.name) for each in fields(Cpi)},
        frequencies=tuple(hertz),
        times_s=tuple(np.add.outer(own.frames_s, seconds).ravel()),
        frame_period_s=own.frame_period_s,
    )
