"""The one description of how frames become a range-Doppler map."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from ... import checks
from ...geometry import Receiver
from ...phy.antennas import in_wavelengths
from ...phy.waveform import Waveform
from ...units import SPEED_OF_LIGHT, range_from_delay, velocity_from_doppler
from ..detection.angle import Array
from ..results import Limits
from .lattice import Axis, independent_stride
from .windows import WINDOWS, window_values

FILTERS = ("matched", "reciprocal")
REMOVALS = ("static", "leakage", "nothing")
MAX_CELLS = 2**25
# The map reaches this many samples past both ends of its ranges, so that a peak there is whole.
_MARGIN = 2
# Fewer rows than this leave too little once their mean is gone.
FEWEST_ROWS_TO_REMOVE_STATIC = 4
# Across gaps: the segments of a frame that resolve aliases, and the most that a map keeps.
_SEGMENTS, _MOST_SEGMENTS = 16, 2048
# A frame with fewer symbols hardly tells an alias, and is cleaned up together with others.
SHORT_FRAME = 64
_MOST_BEAMS = 64


@dataclass(frozen=True)
class Processing:
    """An immutable, validated description of the processing.

    Attributes:
        waveform: The waveform description.
        filter: "matched" has the best SNR. "reciprocal" divides by what was sent, which lowers the
            sidelobes of OTFS, QAM and shaped power at a cost in SNR.
        regularisation: What the reciprocal filter adds to its divisor, over that divisor's mean.
        window: "rectangular", "hamming", "hann" or "blackman_harris", along both axes. "auto" is
            Hamming's, weakened along range as far as the power allocation needs. It shapes the map
            alone: range and velocity are measured without it.
        remove: "static" removes all that does not move, leakage included. "leakage" keeps fixed
            reflectors, and reports none within one range cell of 0. "nothing" reports all.
        frames: The frame periods that one map covers.
        max_range_m: The map's extent; None is the range within the prefix.
        max_velocity_mps: Symbols are summed as far as this velocity still does not alias. With
            None the map keeps about the size that one frame gives it.
        oversampling: Of the map, along both axes.
        wave_speed: In m/s.
        clean_up: Correct the radio's faults and interference, as far as the signal shows any.
        antennas_m: The positions of up to eight receive antennas along a line. Two or more measure
            azimuth.
        leakage_phases_deg: The leakage's phase at each antenna when the channels are in phase, as
            a calibration gives it. Each map's channels are turned to match. With none they are
            taken to be in phase already.
        bistatic: Whether the maps are a BistaticReceiver's, which sets this itself.
        receiver: Where that stands, as (x_m, y_m, heading_deg), with the transmitter at the origin.
            Its antennas face along y, turned towards x by the heading. Several antennas need it:
            the direct path then calibrates their phases, and echoes get positions.
    """

    waveform: Waveform
    _: KW_ONLY
    filter: str = "matched"
    regularisation: float = 0.1
    window: str = "auto"
    remove: str = "static"
    frames: int = 1
    max_range_m: float | None = None
    max_velocity_mps: float | None = None
    oversampling: int = 1
    wave_speed: float = SPEED_OF_LIGHT
    clean_up: bool = True
    antennas_m: Sequence[float] = ()
    leakage_phases_deg: Sequence[float] = ()
    bistatic: bool = False
    receiver: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.instance("waveform", self.waveform, Waveform)
        checks.integer("the waveform's active_subcarriers", self.waveform.active_subcarriers, 2)
        antennas, receiver = checks.antennas(self.antennas_m), Receiver.checked(self.receiver)
        settled = {
            "filter": checks.choice("filter", self.filter, FILTERS),
            "regularisation": checks.number("regularisation", self.regularisation, 1e-6, 1e6),
            "window": checks.choice("window", self.window, WINDOWS),
            "remove": checks.choice("remove", self.remove, REMOVALS),
            "frames": checks.integer("frames", self.frames, 1, MAX_CELLS),
            "oversampling": checks.integer("oversampling", self.oversampling, 1, 8),
            "wave_speed": checks.positive("wave_speed", self.wave_speed),
            "clean_up": bool(checks.choice("clean_up", self.clean_up, [True, False])),
            "antennas_m": antennas,
            "leakage_phases_deg": checks.leakage_phases(self.leakage_phases_deg, len(antennas)),
            "bistatic": bool(checks.choice("bistatic", self.bistatic, [True, False]) or receiver),
            "receiver": tuple(receiver or ()),
        }
        for name in ("max_range_m", "max_velocity_mps"):
            if getattr(self, name) is not None:
                settled[name] = checks.positive(name, getattr(self, name))
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        self._check_limits()

    def _check_limits(self) -> None:
        if self.array and self.array.beam_count > _MOST_BEAMS:
            raise ValueError(
                f"antennas_m span {1 / self.array.beamwidth:.0f} wavelengths, which would take "
                f"{self.array.beam_count} beams: space them evenly, or closer"
            )
        if self.bistatic and self.array and not self.receiver:
            raise ValueError(
                "several antennas need the receiver's (x_m, y_m, heading_deg), since the direct "
                "path's direction calibrates them"
            )
        if self.bistatic and self.leakage_phases_deg:
            raise ValueError("a bistatic receiver has no leakage: leave leakage_phases_deg out")
        farthest = self.unambiguous_range_m
        if (self.max_range_m or 0) > farthest:
            raise ValueError(
                f"max_range_m must not exceed the waveform's unambiguous range of "
                f"{farthest:.6g} m, not {self.max_range_m:g}"
            )
        if (self.max_velocity_mps or 0) > self.unambiguous_velocity_mps:
            raise ValueError(
                f"max_velocity_mps must not exceed {self.unambiguous_velocity_mps:.6g} m/s, "
                f"beyond which velocities alias, not {self.max_velocity_mps:g}"
            )
        if self.antennas * self.rows * self.waveform.fft_len * self.oversampling**2 > MAX_CELLS:
            raise ValueError(
                f"{self.rows} rows of {self.waveform.fft_len} points are too many for one map: "
                "lower frames, oversampling or max_velocity_mps"
            )
        if self.remove == "static" and self.rows < FEWEST_ROWS_TO_REMOVE_STATIC:
            raise ValueError(
                f"remove='static' needs at least {FEWEST_ROWS_TO_REMOVE_STATIC} velocities in the "
                f"map, not {self.rows}: raise frames or symbols_per_frame, or set remove='leakage'"
            )

    @property
    def antennas(self) -> int:
        """How many receive."""
        return len(self.antennas_m) or 1

    @cached_property
    def array(self) -> Array | None:
        """None with one antenna."""
        positions = in_wavelengths(self.antennas_m, self.waveform.carrier, self.wave_speed)
        return Array(positions) if self.antennas > 1 else None

    @property
    def advance(self) -> int:
        """How far inside the prefix the FFT window starts: a fractional delay has a precursor."""
        return self.waveform.cp_len // 16

    @cached_property
    def symbols_per_row(self) -> int:
        """How many symbols are summed into one sample of slow time."""
        symbols = self.waveform.symbols_per_frame
        if self._spans_gaps:  # only whole frames are then evenly spaced
            return symbols
        most: float = self.frames
        if self.max_velocity_mps is not None:
            most = self.velocity_resolution_mps * self.frames * symbols / 2 / self.max_velocity_mps
        return next(n for n in range(int(min(max(most, 1), symbols)), 0, -1) if symbols % n == 0)

    @property
    def _spans_gaps(self) -> bool:
        return self.frames > 1 and self.waveform.period_len > self.waveform.frame_len

    @cached_property
    def segments_per_frame(self) -> int:
        """Across gaps, the parts of a frame whose phases tell a target's alias. Otherwise 0."""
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
    def rows(self) -> int:
        """Samples of slow time in one map."""
        return self.frames * self.rows_per_frame

    @property
    def duration_s(self) -> float:
        """The time that one map covers."""
        if self.frames == 1:
            return self.waveform.frame_duration_s
        return self.frames / self.waveform.frame_rate

    def time_of(self, frame: int) -> float:
        """The middle of the map that starts with that frame."""
        waveform = self.waveform
        start = (frame + (self.frames - 1) / 2) * waveform.period_len
        middle = (waveform.frame_len + waveform.cp_len) / 2 - self.advance
        return (start + middle) / waveform.sample_rate

    @property
    def unambiguous_range_m(self) -> float:
        return self._range_of(self.waveform.fft_len)

    @property
    def velocity_resolution_mps(self) -> float:
        return abs(
            velocity_from_doppler(1 / self.duration_s, self.waveform.carrier, self.wave_speed)
        )

    @property
    def unambiguous_velocity_mps(self) -> float:
        """A target faster than this, in either direction, aliases."""
        return self.velocity_resolution_mps * self.rows / 2

    @cached_property
    def lead(self) -> int:
        """The map's bins before range 0."""
        return min(_MARGIN, self.waveform.fft_len // 4) * self.oversampling

    @cached_property
    def delay_axis(self) -> Axis:
        waveform = self.waveform
        length = waveform.fft_len * self.oversampling
        bins = waveform.cp_len or waveform.fft_len
        if self.max_range_m is not None:
            bins = math.ceil(round(self.max_range_m / self._range_of(1), 6))
        step = waveform.active_subcarriers / length
        return Axis(
            start=-self.lead * step,
            step=step,
            count=min(bins * self.oversampling + 2 * self.lead + 1, length),
            stride=independent_stride(
                window_values(self.window, waveform.active_subcarriers) ** 2, length
            ),
        )

    @cached_property
    def rate_axis(self) -> Axis:
        """The Doppler axis."""
        return Axis.around_zero(self.rows, self.oversampling)

    @cached_property
    def limits(self) -> Limits:
        delays, has_doppler, array = self.delay_axis, self.rows > 1, self.array
        return Limits(
            range_resolution_m=self._range_of(
                self.waveform.fft_len / self.waveform.active_subcarriers
            ),
            max_range_m=self._range_of(
                delays.position(delays.count - 1) / delays.step / self.oversampling
            ),
            prefix_range_m=self._range_of(self.waveform.cp_len),
            velocity_resolution_mps=self.velocity_resolution_mps if has_doppler else None,
            max_velocity_mps=self.unambiguous_velocity_mps if has_doppler else None,
            unambiguous_velocity_mps=self.unambiguous_velocity_mps if has_doppler else None,
            beamwidth_deg=math.degrees(math.asin(min(array.beamwidth, 1))) if array else None,
            max_azimuth_deg=math.degrees(math.asin(array.field)) if array else None,
        )

    def _range_of(self, samples: float) -> float:
        return range_from_delay(samples / self.waveform.sample_rate, self.wave_speed)
