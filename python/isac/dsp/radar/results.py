"""What the radar reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import known_fields
from .clean_up.report import CleanUpReport

_PLAIN = ("range_start_m", "range_step_m", "velocity_start_mps", "velocity_step_mps", "is_complete")


@dataclass(frozen=True, kw_only=True)
class Detection:
    """A target. What could not be measured is None.

    Attributes:
        range_m: Its range at `time_s`.
        velocity_mps: Its range rate: positive is receding.
        snr_db: The echo's energy over the noise density: what a matched filter with no window
            gives. If static echoes are removed, only the energy that this leaves counts.
        time_s: The middle of the time over which it was measured.
        range_std_m: The standard deviation that noise gives the range.
        velocity_std_mps: The same for the velocity.
        doppler_hz: The Doppler shift, which needs no carrier.
    """

    range_m: float
    velocity_mps: float | None
    snr_db: float
    time_s: float
    range_std_m: float
    velocity_std_mps: float | None
    doppler_hz: float | None


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a map can tell apart, and how far it reaches. `str` says it in words.

    Attributes:
        prefix_range_m: Echoes from beyond it weaken; None if no prefix is relied on.
        max_velocity_mps: In either direction; None if velocity cannot be measured.
        unambiguous_velocity_mps: Faster targets alias; None if they are only missed.
    """

    range_resolution_m: float
    max_range_m: float
    prefix_range_m: float | None = None
    velocity_resolution_mps: float | None = None
    max_velocity_mps: float | None = None
    unambiguous_velocity_mps: float | None = None

    def __str__(self) -> str:
        text = f"range: resolution {self.range_resolution_m:.3g} m, up to {self.max_range_m:.5g} m"
        if self.prefix_range_m is not None:
            text += f"; echoes from beyond the prefix, at {self.prefix_range_m:.4g} m, weaken"
        if self.max_velocity_mps is None:
            return f"{text}\nvelocity: cannot be measured"
        return (
            f"{text}\nvelocity: resolution {self.velocity_resolution_mps:.3g} m/s, "
            f"up to ±{self.max_velocity_mps:.4g} m/s; faster targets "
            f"{'are missed' if self.unambiguous_velocity_mps is None else 'alias'}"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class RadarMap:
    """A range-Doppler map, and the targets that were found in it.

    Attributes:
        frame: The number of its first frame.
        time_s: The middle of the time that it covers.
        targets: By rising range.
        power: Power over noise, linear, [velocity, range]. It has one row, and a velocity step of
            0, if velocity could not be measured. It is NaN if the samples were unusable.
        is_complete: False if the search ended at the detector's `max_targets`.
        clean_up: What the clean-up found; None if there was none.
    """

    frame: int
    time_s: float
    targets: tuple[Detection, ...]
    power: np.ndarray
    range_start_m: float
    range_step_m: float
    velocity_start_mps: float
    velocity_step_mps: float
    is_complete: bool = True
    clean_up: CleanUpReport | None = None

    @property
    def ranges_m(self) -> np.ndarray:
        return self.range_start_m + self.range_step_m * np.arange(self.power.shape[1])

    @property
    def velocities_mps(self) -> np.ndarray:
        return self.velocity_start_mps + self.velocity_step_mps * np.arange(len(self.power))

    def findings(self) -> dict[str, Any]:
        """The dictionary of the detector's `targets` message."""
        targets = [vars(target).copy() for target in self.targets]
        report = self.clean_up and vars(self.clean_up).copy()
        return {"frame": self.frame, "time_s": self.time_s, "targets": targets, "clean_up": report}

    def to_pdu(self) -> tuple[dict[str, Any], np.ndarray]:
        """The dictionary and the vector of the detector's `map` message."""
        velocities, ranges = self.power.shape
        plain = {name: getattr(self, name) for name in _PLAIN}
        fields = {**self.findings(), "ranges": ranges, "velocities": velocities, **plain}
        return fields, self.power.ravel()

    @classmethod
    def from_pdu(cls, fields: Mapping[str, Any], vector: ArrayLike) -> "RadarMap":
        """The inverse of `to_pdu`: `RadarMap.from_pdu(*pmt.to_python(message))`."""
        report = fields.get("clean_up")
        return cls(
            clean_up=report and CleanUpReport(**known_fields(CleanUpReport, report)),
            frame=fields["frame"],
            time_s=fields["time_s"],
            targets=tuple(Detection(**known_fields(Detection, t)) for t in fields["targets"]),
            power=np.reshape(vector, (fields["velocities"], fields["ranges"])),
            **{name: fields[name] for name in _PLAIN},
        )
