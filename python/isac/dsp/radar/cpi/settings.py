"""What every coherent processing interval (CPI) has: its settings, and the axes of its map."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....bindings.radar import Sampling
from ... import checks
from ...geometry import Receiver
from ...phy.aperture import Array, in_wavelengths
from ...phy.scan import Scan, scan_of
from ...units import SPEED_OF_LIGHT, range_from_delay, velocity_from_doppler
from ...windows import WINDOWS
from ..results import Limits
from .lattice import Axis, independent_stride
from .turns import Turns
from .windows import window_over

FILTERS = ("matched", "reciprocal", "regularised")
REMOVALS = ("static", "leakage", "nothing")
MAX_CELLS = 2**25
# The map reaches this many bins past both ends of its ranges, so that a peak there is whole.
_MARGIN = 2
# Fewer rows than this leave too little once their mean is gone.
FEWEST_ROWS_TO_REMOVE_STATIC = 4
# An array may be so sparse as to need this many beams for each antenna, counting at least eight.
_BEAMS_EACH = 8


class Layout(NamedTuple):
    """Where the cells of a CPI's grid lie.

    Attributes:
        frequencies, times: Its subcarriers within the bandwidth, and its rows within the duration.
        range_bins: Those of the map within the unambiguous range, without oversampling.
        prefix_bins: Those from which an echo stays within its symbol; None if none is relied on.
        symbols_s: The middle of each symbol in a frame.
        frames_s: The start of each frame, in the map that starts with frame 0.
        samples: What its frames had before the modem, which sets the detector's budget.
    """

    frequencies: Sampling
    times: Sampling
    carrier: float
    bandwidth: float
    range_bins: int
    prefix_bins: int | None
    frequencies_hz: np.ndarray
    symbols_s: np.ndarray
    frames_s: np.ndarray
    frame_period_s: float
    frame_duration_s: float
    samples: int

    @property
    def has_gaps(self) -> bool:
        """Between its frames."""
        return self.frame_period_s > self.frame_duration_s * (1 + 1e-9)

    def times_of(self, first: int, indices: np.ndarray) -> np.ndarray:
        """Of the symbols of those frames, in the map that starts with frame `first`."""
        starts_s = first * self.frame_period_s + self.frames_s[indices]
        return np.add.outer(starts_s, self.symbols_s).ravel()


@dataclass(frozen=True, kw_only=True)
class Cpi(ABC):
    """The settings are described in Processing."""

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
    turns: Turns | None = None

    def __post_init__(self) -> None:
        # The elements of a virtual array may coincide.
        antennas = checks.antennas(self.antennas_m, are_distinct=not self.turns)
        receiver = Receiver.checked(self.receiver)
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
        vars(self).update(settled)
        self._check_limits()

    def _check_limits(self) -> None:
        if isinstance(self.array, Array) and self.array.beam_count > _BEAMS_EACH * max(
            self.antennas, 8
        ):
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
        if (self.max_range_m or 0) > farthest * (1 + 1e-12):
            raise ValueError(
                f"max_range_m must not exceed the unambiguous range of "
                f"{farthest:.6g} m, not {self.max_range_m:g}"
            )
        if (self.max_velocity_mps or 0) > self.unambiguous_velocity_mps:
            raise ValueError(
                f"max_velocity_mps must not exceed {self.unambiguous_velocity_mps:.6g} m/s, "
                f"beyond which velocities alias, not {self.max_velocity_mps:g}"
            )
        if self.remove == "static" and self.rows < FEWEST_ROWS_TO_REMOVE_STATIC:
            raise ValueError(
                f"remove='static' needs at least {FEWEST_ROWS_TO_REMOVE_STATIC} velocities in the "
                f"map, not {self.rows}: raise frames or symbols_per_frame, or set remove='leakage'"
            )

    def _check_size(self, rows: int, points: int) -> None:
        if self.antennas * rows * points * self.oversampling**2 > MAX_CELLS:
            raise ValueError(
                f"{rows} rows of {points} points are too many for one map: "
                "lower frames, oversampling or max_velocity_mps"
            )

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @property
    @abstractmethod
    def duration_s(self) -> float:
        """The time that one map covers."""

    @property
    @abstractmethod
    def rows_per_frame(self) -> int: ...

    @property
    def segments_per_frame(self) -> int:
        """Across gaps, the parts of a frame whose phases tell a target's alias. Otherwise 0."""
        return 0

    @property
    def antennas(self) -> int:
        """How many grids it has: one for each antenna, or for each beam of a scan."""
        return len(self.turns.offsets_s) if self.turns else len(self.antennas_m) or 1

    @cached_property
    def array(self) -> Array | Scan | None:
        """None with one antenna."""
        if self.turns and self.turns.is_scan and self.antennas > 1:
            return scan_of(self.turns.schedule)
        positions = in_wavelengths(self.antennas_m, self.layout.carrier, self.wave_speed)
        return Array(positions) if self.antennas > 1 else None

    @property
    def turn_offsets(self) -> np.ndarray:
        """How much later than the map's middle each grid's lies, in durations."""
        return np.divide(self.turns.offsets_s if self.turns else [0], self.duration_s)

    def turn_phasors(self, dopplers: ArrayLike) -> np.ndarray:
        """As [..., antenna]: what undoes the motion between the turns, at shifts in cells."""
        return np.exp(2j * np.pi * np.multiply.outer(dopplers, self.turn_offsets))

    @property
    def rows(self) -> int:
        """Samples of slow time in one map."""
        return self.frames * self.rows_per_frame

    def time_of(self, frame: int) -> float:
        """The middle of the map that starts with that frame."""
        layout = self.layout
        ends_s = layout.frames_s[[0, -1]] + layout.symbols_s[[0, -1]]
        stride, lead_s = (self.turns.stride, self.turns.lead_s) if self.turns else (1, 0)
        return float(frame * layout.frame_period_s / stride + sum(ends_s) / 2 + lead_s)

    @property
    def unambiguous_range_m(self) -> float:
        return self._range_of(self.layout.range_bins)

    @property
    def velocity_resolution_mps(self) -> float:
        return abs(velocity_from_doppler(1 / self.duration_s, self.layout.carrier, self.wave_speed))

    @property
    def unambiguous_velocity_mps(self) -> float:
        """A target faster than this, in either direction, aliases or is missed."""
        return self.velocity_resolution_mps * self.layout.times.cells / 2

    @cached_property
    def lead(self) -> int:
        """The map's bins before range 0."""
        return min(_MARGIN, self.layout.range_bins // 4) * self.oversampling

    @cached_property
    def delay_axis(self) -> Axis:
        layout, subcarriers = self.layout, self.layout.frequencies
        length = layout.range_bins * self.oversampling
        bins = layout.prefix_bins or layout.range_bins
        if self.max_range_m is not None:
            bins = math.ceil(round(self.max_range_m / self._range_of(1), 6))
        step = subcarriers.cells / length
        count = min(bins * self.oversampling + 2 * self.lead + 1, length)
        return Axis(
            start=-self.lead * step,
            step=step,
            count=count,
            wraps=count == length and subcarriers.is_even,
            stride=independent_stride(
                window_over(subcarriers, self.window) ** 2, subcarriers, length
            ),
        )

    @cached_property
    def rate_axis(self) -> Axis:
        """The Doppler axis."""
        return Axis.around_zero(self.layout.times, self.oversampling)

    @cached_property
    def limits(self) -> Limits:
        layout, delays, array = self.layout, self.delay_axis, self.array
        cell_m = range_from_delay(1 / layout.bandwidth, self.wave_speed)
        fastest = self.unambiguous_velocity_mps if self.rows > 1 else None
        return Limits(
            range_resolution_m=cell_m,
            max_range_m=cell_m * delays.position(delays.count - 1),
            prefix_range_m=layout.prefix_bins and self._range_of(layout.prefix_bins),
            velocity_resolution_mps=fastest and self.velocity_resolution_mps,
            max_velocity_mps=fastest,
            unambiguous_velocity_mps=fastest if layout.times.is_even else None,
            beamwidth_deg=math.degrees(math.asin(min(array.beamwidth, 1))) if array else None,
            max_azimuth_deg=math.degrees(math.asin(array.field)) if array else None,
        )

    def _range_of(self, bins: float) -> float:
        cells = bins * self.layout.frequencies.cells / self.layout.range_bins
        return range_from_delay(cells / self.layout.bandwidth, self.wave_speed)
