"""Which transmit beam and which receive beam each burst uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .codebook import Codebook, antenna_places, gains_of
from .waveform import Waveform

# The clean-up needs this many bursts to find the phase noise across their gaps.
USUAL_DWELL = 16


@dataclass(frozen=True)
class BeamSchedule:
    """A scan that repeats, and shares its bursts with a user. A burst is a frame of the waveform.

    At each position of the scan, the beams settle, and then stay for `dwell` bursts. After those,
    they turn to the user for `user_bursts`. While no user is known, they stay where they are.

    Attributes:
        tx: The transmit beamformer's Codebook. None is a fixed antenna.
        rx: Likewise for the receiver. With both, they must have as many beams.
        scan: The beams in the order in which they are taken: a number for both beamformers, or a
            pair (tx, rx). None is all of them.
        dwell: None is 16, or 1 for antennas that take turns. With 1, a map takes several scans.
        user_bursts: After each dwell.
        settling_s: From a switch until the beam stands. Where the gap between two bursts is
            shorter, each dwell begins with as many more, which the radar drops.
    """

    tx: Codebook | None
    rx: Codebook | None = None
    _: KW_ONLY
    scan: Sequence[Any] | None = None
    dwell: int | None = None
    user_bursts: int = 0
    settling_s: float = 0.0

    def __post_init__(self) -> None:
        ends = {"tx": self.tx, "rx": self.rx}
        sizes = {len(checks.instance(k, v, Codebook)) for k, v in ends.items() if v is not None}
        if len(sizes) != 1:
            raise ValueError(
                f"tx and rx must be Codebooks with as many beams, or one of them None, not "
                f"{self.tx!r} and {self.rx!r}"
            )
        has_antennas, (count,) = bool(antenna_places(self.tx)), sizes
        if antenna_places(self.rx) or (has_antennas and self.rx):
            raise ValueError("antennas that take turns must be tx, and rx must then be None")
        dwell = (1 if has_antennas else USUAL_DWELL) if self.dwell is None else self.dwell
        vars(self).update(
            scan=_pairs(range(count) if self.scan is None else self.scan, count),
            dwell=checks.integer("dwell", dwell, 1, 1 if has_antennas else 2**20),
            user_bursts=checks.integer("user_bursts", self.user_bursts, 0, 2**20),
            settling_s=checks.number("settling_s", self.settling_s, 0, 60),
        )

    def period_s(self, waveform: Waveform) -> float:
        """How long one scan takes."""
        return Timetable.of(self, waveform).length / waveform.frame_rate

    def beams(self, waveform: Waveform, bursts: Any, user_beam: int | None = None) -> np.ndarray:
        """The (tx, rx) of the bursts with those numbers, as [..., 2]."""
        return Timetable.of(self, waveform).beams(np.asarray(bursts), user_beam)

    def to_dict(self) -> dict[str, Any]:
        """The description as it is stored in a recording's metadata."""
        return {
            **vars(self),
            "tx": self.tx and self.tx.to_dict(),
            "rx": self.rx and self.rx.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "BeamSchedule":
        """The inverse of `to_dict`. It passes over keys that it does not know."""
        if not isinstance(stored, Mapping):
            raise ValueError(f"a beam schedule's description must be a mapping, not {stored!r}")
        ends: dict = {
            end: stored.get(end) and Codebook.from_dict(stored[end]) for end in ("tx", "rx")
        }
        return cls(**checks.known_fields(cls, stored) | ends)


def _pairs(scan: Any, count: int) -> tuple[tuple[int, int], ...]:
    if isinstance(scan, str) or not np.iterable(scan) or not (entries := list(scan)):
        raise ValueError(f"scan must be a list of beams' numbers, or of pairs, not {scan!r}")
    pairs = []
    for entry in entries:
        tx, rx = checks.pair("a pair of scan", entry) if np.iterable(entry) else (entry, entry)
        tx, rx = (checks.integer("a beam of scan", beam, 0, count - 1) for beam in (tx, rx))
        if (tx, rx) in pairs:
            raise ValueError(f"scan must take each position once, but has {entry!r} twice")
        pairs.append((tx, rx))
    return tuple(pairs)


class Timetable(NamedTuple):
    """A schedule in bursts, which are counted from 0.

    Attributes:
        guard: The bursts in which a beam settles.
    """

    pairs: np.ndarray
    guard: int
    dwell: int
    user_bursts: int

    @classmethod
    def of(cls, schedule: BeamSchedule, waveform: Waveform) -> "Timetable":
        checks.instance("beams", schedule, BeamSchedule)
        period_s = 1 / checks.instance("waveform", waveform, Waveform).frame_rate
        return cls.at(schedule, period_s, period_s - waveform.frame_duration_s)

    @classmethod
    def at(cls, schedule: BeamSchedule, period_s: float, gap_s: float) -> "Timetable":
        guard = max(math.ceil((schedule.settling_s - gap_s) / period_s - 1e-9), 0)
        return cls(np.array(schedule.scan), guard, schedule.dwell or 1, schedule.user_bursts)

    @property
    def step(self) -> int:
        """The bursts from one position of the scan to the next."""
        return self.guard + self.dwell + self.user_bursts

    @property
    def length(self) -> int:
        return self.step * len(self.pairs)

    def turns(self, bursts: Any) -> Any:
        """The position in the scan of each burst that the radar uses, and −1 for the others."""
        position, place = np.divmod(bursts % self.length, self.step)
        return np.where((self.guard <= place) & (place < self.guard + self.dwell), position, -1)

    def beams(self, bursts: np.ndarray, user_beam: int | None) -> np.ndarray:
        position, place = np.divmod(bursts % self.length, self.step)
        if user_beam is None:
            return self.pairs[position]
        is_users = place >= self.guard + self.dwell
        return np.where(is_users[..., None], user_beam, self.pairs[position])


class Steering(NamedTuple):
    """One position of both beamformers. Directions are the sines of azimuths."""

    schedule: BeamSchedule
    tx: int
    rx: int

    def outwards(self, sines: Any) -> Any:
        return gains_of(self.schedule.tx, self.tx, sines) if self.schedule.tx else 1.0

    def inwards(self, sines: Any) -> Any:
        return gains_of(self.schedule.rx, self.rx, sines) if self.schedule.rx else 1.0
