"""What the radar reports."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import known_fields
from .cpi.lattice import Axis
from .impairments.report import CleanUpReport
from .perception.breathing import Breathing

_PLAIN = ("range_start_m", "range_step_m", "velocity_start_mps", "velocity_step_mps", "is_complete")
_OPTIONAL = ("azimuth_deg", "azimuth_std_deg", "excess_path_m", "x_m", "y_m")
_FLAGS = ("is_extended", "is_ambiguous")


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
        azimuth_deg: From broadside, positive towards the higher of `antennas_m`.
        azimuth_std_deg: Its standard deviation.
        excess_path_m: At a bistatic receiver, how much longer its path is than the direct one. The
            range is half of that, and velocity and Doppler shift are relative to the direct path.
        x_m: With `y_m`, its place, if a bistatic receiver has several antennas.
        is_extended: Whether it stands for a body that no point fits.
        is_ambiguous: Whether one of the map's `ambiguities` gives it an alias that fits as well.
            The standard deviations then reach to that alias.
    """

    range_m: float
    velocity_mps: float | None
    snr_db: float
    time_s: float
    range_std_m: float
    velocity_std_mps: float | None
    doppler_hz: float | None
    azimuth_deg: float | None = None
    azimuth_std_deg: float | None = None
    excess_path_m: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    is_extended: bool = False
    is_ambiguous: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Its fields, without false flags and what needs more antennas or a bistatic receiver."""
        known = {k: v for k, v in vars(self).items() if v is not None or k not in _OPTIONAL}
        return {k: v for k, v in known.items() if v or k not in _FLAGS}


@dataclass(frozen=True)
class Ambiguity:
    """A peak of the ambiguity function of what was sent, such as a comb or a TDD pattern gives.

    An echo looks alike, to within `level_db`, with its range and velocity both changed by these, or
    by their negatives. At 0 dB nothing tells the two apart.
    """

    range_m: float
    velocity_mps: float
    level_db: float


@dataclass(frozen=True, kw_only=True)
class RadarObject:
    """A body, such as a person or a car. What could not be measured is None.

    Its range, velocity, azimuth and place are those of its centre of power, and are defined as for
    a Detection. Their standard deviations allow for noise and for the body's size. Each extent
    spans 98% of its power, and is 0 for a point.

    Attributes:
        snr_db: Of all its echoes together, on all antennas.
        is_static: Whether it is a fixed reflector.
    """

    range_m: float
    velocity_mps: float | None
    azimuth_deg: float | None = None
    snr_db: float
    time_s: float
    range_std_m: float
    velocity_std_mps: float | None
    azimuth_std_deg: float | None = None
    range_extent_m: float
    velocity_extent_mps: float | None
    azimuth_extent_deg: float | None
    is_static: bool = False
    excess_path_m: float | None = None
    x_m: float | None = None
    y_m: float | None = None


class Ghost(RadarObject):
    """An object that a nearer body explains, as its multipath or as its shadow on a wall."""


@dataclass(frozen=True, kw_only=True)
class StillEcho:
    """A place whose echo looks static in a map, but has changed in the last seconds."""

    range_m: float
    azimuth_deg: float | None
    breathing: Breathing | None = None

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "StillEcho":
        """The inverse of `dataclasses.asdict`."""
        own = fields["breathing"] and Breathing(**known_fields(Breathing, fields["breathing"]))
        return cls(**known_fields(cls, {**fields, "breathing": own}))


@dataclass(frozen=True, kw_only=True)
class Track:
    """A body that has been followed over several maps, as filtered for `time_s`.

    Attributes:
        id: From 1 up, and never given again.
        x_m: Along the line of the antennas. It is None with one antenna, as are `y_m`, which is
            broadside, the velocities along the two, and the azimuth. A bistatic receiver gives
            them in the frame of its `receiver`.
        excess_path_m: At a bistatic receiver, twice the range.
        snr_db: Of its last object, as is `range_extent_m`.
        is_coasting: Whether this map had no object for it.
        copy_of: The id of another track, if it is plainly that one's echo by way of a wall.
        breaths_per_min: Of a person who has kept still for 20 s; otherwise None.
    """

    id: int
    time_s: float
    range_m: float
    velocity_mps: float
    azimuth_deg: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    vx_mps: float | None = None
    vy_mps: float | None = None
    range_std_m: float
    velocity_std_mps: float
    azimuth_std_deg: float | None = None
    snr_db: float
    range_extent_m: float
    is_coasting: bool
    copy_of: int | None
    excess_path_m: float | None = None
    breaths_per_min: float | None = None


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a map can tell apart, and how far it reaches. `str` says it in words.

    Attributes:
        prefix_range_m: Echoes from beyond it weaken; None if no prefix is relied on.
        max_velocity_mps: In either direction; None if velocity cannot be measured.
        unambiguous_velocity_mps: Faster targets alias; None if they are only missed.
        beamwidth_deg: What azimuth resolves at broadside; None with one antenna and no scan.
        max_azimuth_deg: To either side. Azimuths beyond it alias, or lie outside a scan.
    """

    range_resolution_m: float
    max_range_m: float
    prefix_range_m: float | None = None
    velocity_resolution_mps: float | None = None
    max_velocity_mps: float | None = None
    unambiguous_velocity_mps: float | None = None
    beamwidth_deg: float | None = None
    max_azimuth_deg: float | None = None

    def __str__(self) -> str:
        text = f"range: resolution {self.range_resolution_m:.3g} m, up to {self.max_range_m:.5g} m"
        if self.prefix_range_m is not None:
            text += f"; echoes from beyond the prefix, at {self.prefix_range_m:.4g} m, weaken"
        if self.max_velocity_mps is None:
            text += "\nvelocity: cannot be measured"
        else:
            aliases = self.unambiguous_velocity_mps == self.max_velocity_mps
            text += (
                f"\nvelocity: resolution {self.velocity_resolution_mps:.3g} m/s, "
                f"up to ±{self.max_velocity_mps:.4g} m/s; faster targets "
                f"{'alias' if aliases else 'are missed'}"
            )
        if self.beamwidth_deg is not None:
            text += f"\nazimuth: beamwidth {self.beamwidth_deg:.3g}°"
            text += f", up to ±{self.max_azimuth_deg:.3g}°"
        return text


@dataclass(frozen=True, kw_only=True, eq=False)
class RadarMap:
    """A range-Doppler map, and the targets that were found in it.

    Attributes:
        frame: The number of its first frame.
        time_s: The middle of the time that it covers.
        targets: Point detections, by rising range.
        objects: One for each body, likewise.
        ghosts: What would be objects too, but may be the multipath or the shadow of a nearer one.
        power: Power over noise, linear, [velocity, range], in each cell's strongest beam. It has
            one row, and a velocity step of 0, if velocity could not be measured. It is NaN if the
            samples were unusable.
        is_complete: False if the search ended at the detector's `max_targets`.
        clean_up: What the clean-up found; None if there was none.
        receiver: That of the Processing, if the map is a bistatic one.
        ambiguities: The highest of those above −7 dB, the highest first.
        noise: What `power` is relative to, in the unit of its Measurement's map.
        range_azimuth: Likewise [azimuth, range], at each cell's strongest velocity. It needs
            several antennas or a scan, and is None otherwise.
        azimuths_deg: Those of its beams, ascending.
    """

    frame: int
    time_s: float
    targets: tuple[Detection, ...]
    objects: tuple[RadarObject, ...] = ()
    ghosts: tuple[RadarObject, ...] = ()
    power: np.ndarray
    range_start_m: float
    range_step_m: float
    velocity_start_mps: float
    velocity_step_mps: float
    is_complete: bool = True
    clean_up: CleanUpReport | None = None
    receiver: tuple[float, ...] | None = None
    ambiguities: tuple[Ambiguity, ...] = ()
    noise: float = 1.0
    range_azimuth: np.ndarray | None = None
    azimuths_deg: tuple[float, ...] = ()

    @property
    def ranges_m(self) -> np.ndarray:
        return self.range_start_m + self.range_step_m * np.arange(self.power.shape[1])

    @property
    def velocities_mps(self) -> np.ndarray:
        return self.velocity_start_mps + self.velocity_step_mps * np.arange(len(self.power))

    def findings(self) -> dict[str, Any]:
        """The dictionary of the detector's `targets` message."""
        return {
            "frame": self.frame,
            "time_s": self.time_s,
            "targets": [target.to_dict() for target in self.targets],
            "objects": [vars(found).copy() for found in self.objects],
            "ghosts": [vars(found).copy() for found in self.ghosts],
            "clean_up": self.clean_up and vars(self.clean_up).copy(),
        } | ({} if self.receiver is None else {"receiver": [*self.receiver]})

    def to_pdu(self) -> tuple[dict[str, Any], np.ndarray]:
        """The dictionary and the vector of the detector's `map` message."""
        velocities, ranges = self.power.shape
        plain = {name: getattr(self, name) for name in _PLAIN}
        fields = {**self.findings(), "ranges": ranges, "velocities": velocities, **plain}
        fields |= {"noise": self.noise, "ambiguities": [vars(a).copy() for a in self.ambiguities]}
        if self.range_azimuth is not None:
            fields["range_azimuth"] = self.range_azimuth.ravel()
            fields["azimuths_deg"] = np.array(self.azimuths_deg, np.float32)
        return fields, self.power.ravel()

    @classmethod
    def from_pdu(cls, fields: Mapping[str, Any], vector: ArrayLike) -> "RadarMap":
        """The inverse of `to_pdu`: `RadarMap.from_pdu(*pmt.to_python(message))`."""
        report, image = fields.get("clean_up"), fields.get("range_azimuth")
        return cls(
            range_azimuth=None if image is None else np.reshape(image, (-1, fields["ranges"])),
            azimuths_deg=tuple(map(float, fields.get("azimuths_deg", ()))),
            clean_up=report and CleanUpReport(**known_fields(CleanUpReport, report)),
            frame=fields["frame"],
            time_s=fields["time_s"],
            targets=_all_of(Detection, fields["targets"]),
            objects=objects_of(fields),
            ghosts=ghosts_of(fields),
            ambiguities=_all_of(Ambiguity, fields.get("ambiguities", ())),
            noise=fields.get("noise", 1.0),
            receiver=receiver_of(fields),
            power=np.reshape(vector, (fields["velocities"], fields["ranges"])),
            **{name: fields[name] for name in _PLAIN},
        )


class Scale(NamedTuple):
    """What a resolution cell is along each axis. None marks what cannot be measured."""

    range_m: float
    velocity_mps: float | None
    doppler_hz: float | None

    def detection(self, *values: float, **more: Any) -> Detection:
        """From delay, Doppler shift and their deviations in cells, the SNR in dB, and the time."""
        delay, doppler, in_delay, in_doppler, snr_db, time_s = map(float, values)
        return Detection(
            range_m=delay * self.range_m,
            velocity_mps=self.velocity_mps and doppler * self.velocity_mps,
            snr_db=snr_db,
            time_s=time_s,
            range_std_m=in_delay * self.range_m,
            velocity_std_mps=self.velocity_mps and in_doppler * self.velocity_mps,
            doppler_hz=self.doppler_hz and -doppler * self.doppler_hz,
            **more,
        )

    def radar_map(
        self,
        targets: Iterable[Detection],
        power: np.ndarray,
        noise: float,
        dopplers: Axis,
        delays: Axis,
        time_s: float,
    ) -> RadarMap:
        if self.velocity_mps is None:
            power = power.max(axis=0, keepdims=True)
        return RadarMap(
            frame=0,
            time_s=time_s,
            targets=tuple(sorted(targets, key=lambda target: target.range_m)),
            power=np.asarray(power, np.float32) / np.float32(noise),
            noise=float(noise),
            range_start_m=delays.start * self.range_m,
            range_step_m=delays.step * self.range_m,
            velocity_start_mps=dopplers.start * (self.velocity_mps or 0.0),
            velocity_step_mps=dopplers.step * (self.velocity_mps or 0.0),
        )


def objects_of(fields: Mapping[str, Any]) -> tuple[RadarObject, ...]:
    """Those in the dictionary of a detector's message."""
    return _all_of(RadarObject, fields.get("objects", ()))


def ghosts_of(fields: Mapping[str, Any]) -> tuple[RadarObject, ...]:
    """Likewise."""
    return _all_of(Ghost, fields.get("ghosts", ()))


def receiver_of(fields: Mapping[str, Any]) -> tuple[float, ...] | None:
    """Likewise."""
    return tuple(fields["receiver"]) if "receiver" in fields else None


def _all_of(kind: Any, stored: Iterable[Mapping[str, Any]]) -> tuple[Any, ...]:
    return tuple(kind(**known_fields(kind, each)) for each in stored)
