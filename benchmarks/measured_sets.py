"""Other people's radar recordings: where to get them, how to read them, and what is in them.

A set's file lies in a folder with the set's name. docs/measured.md says how the truth was made.
"""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

C = 299_792_458.0
ALWAYS = (-math.inf, math.inf)


@dataclass(frozen=True)
class Body:
    """What a report must fit to stand for a body.

    Attributes:
        path: Its range in m at each time in s, with straight lines between. It is absent before and
            after. One number is its range throughout.
        reach_m: How far from that a report may lie.
        is_certain: If not, it may be reported, once, and need not be.
    """

    path: dict[float, float] | float
    reach_m: float = 0.5
    velocities_mps: tuple[float, float] = ALWAYS
    azimuths_deg: tuple[float, float] = ALWAYS
    is_certain: bool = True

    def range_at(self, time_s: float) -> float:
        if not isinstance(self.path, dict):
            return self.path
        return np.interp(time_s, [*self.path], [*self.path.values()], math.nan, math.nan)


class Still(NamedTuple):
    """Space where nothing moves."""

    ranges_m: tuple[float, float]
    times_s: tuple[float, float] = ALWAYS


@dataclass(frozen=True)
class Truth:
    bodies: Sequence[Body] = ()
    still: Sequence[Still] = ()
    most_objects: int | None = None


class Channel(NamedTuple):
    """H[antenna, time, frequency], its axes, and the facts that `isac.sense_channel` is told."""

    channel: np.ndarray
    frequencies: np.ndarray
    times_s: np.ndarray
    options: dict


@dataclass(frozen=True)
class MeasuredSet:
    """`source` is a GitHub repository with a commit, and `path` a file in that."""

    source: str
    path: str
    read: Callable[[Path], Channel]
    truth: Truth = field(default_factory=Truth)
    is_held_out: bool = False


def fmcw(beats, start_hz, step_hz, chirp_s, burst_s=0.0, spacing_m=0.0) -> Channel:
    """From beat signals [burst, antenna, chirp, sample].

    Real ones hold each echo twice, so only their positive frequencies are kept.
    """
    if not np.iscomplexobj(beats):
        half = beats.shape[-1] // 2
        beats = beats - beats.mean(axis=-1, keepdims=True)
        beats, step_hz = np.fft.ifft(np.fft.rfft(beats)[..., :half]), 2 * step_hz
    bursts, antennas, chirps, samples = beats.shape
    options = {"frames": chirps}
    if antennas > 1:
        options["antennas_m"] = tuple(spacing_m * np.arange(antennas))
    return Channel(
        beats.conj().swapaxes(0, 1).reshape(antennas, -1, samples).astype(np.complex64),
        start_hz + step_hz * np.arange(samples),
        np.add.outer(burst_s * np.arange(bursts), chirp_s * np.arange(chirps)).ravel(),
        options,
    )


def bgt60(path, band_hz=(60.5e9, 61.5e9), chirp_s=391.55e-6, burst_s=0.1) -> Channel:
    """Of the sensor's three antennas, the first and the last lie side by side."""
    beats = np.load(path)[:, ::2].astype(float)
    return fmcw(beats, band_hz[0], np.ptp(band_hz) / beats.shape[-1], chirp_s, burst_s, 2.5e-3)


def uw_frame(path) -> Channel:
    """The first transmitter's four receivers."""
    beats = loadmat(path)["adcData"][..., 0].T[None]
    return fmcw(beats, 77e9, 21.0017e12 / 4e6, 120e-6, spacing_m=C / 77e9 / 2)


def openradar_frame(path) -> Channel:
    """Signed counts that were stored as unsigned. The first four antennas are a line."""
    stored = np.load(path)
    real, imaginary = (part.astype(int).astype(np.int16) for part in (stored.real, stored.imag))
    beats = (real + 1j * imaginary).reshape(len(stored), -1, stored.shape[-1])[:, :4]
    return fmcw(beats.swapaxes(0, 1)[None], 77.4201e9, 24e6, 184e-6, spacing_m=C / 79e9 / 2)


_JUSTIN = "jjustin/ec-international-2022 a5001f3"
_TAKE = "recordings/recording_2022_05_25_{}/RadarIfxAvian_00/radar.npy".format
_OPENRADAR = "PreSenseRadar/OpenRadar 65bcd62"

# fmt: off
SETS = {
    "room": MeasuredSet(_JUSTIN, _TAKE("18_48_07"), bgt60, Truth(
        [
            Body({0: 1.25, 1: 1.2, 2.5: 1.35, 3.1: 1.75, 4.2: 1.8, 5.2: 1.65, 6: 1.7, 7: 1.6,
                  9.2: 1.65, 10.2: 1.35, 11.2: 1.45, 12.7: 1.35, 14.6: 1.9, 16: 1.95, 17.6: 2.3,
                  18.7: 2.45, 20: 2.15, 21.5: 1.7, 23.2: 1.65}),
            Body({0: 0.75, 11.5: 0.75, 12.5: 1, 13.5: 1.45, 15: 2.25}, is_certain=False),
            Body({15: 2.25, 16: 2.7, 16.9: 2.9, 17.5: 2.65, 18.2: 2.1, 19.5: 1.25, 20.5: 0.85,
                  21.3: 0.55, 23.2: 0.65}),
        ],
        [Still((0, 0.3), (0, 13.5)), Still((0, 0.9), (13.5, 18.5))],
    )),
    "room-far": MeasuredSet(_JUSTIN, _TAKE("18_52_13"), bgt60, Truth(
        [
            Body({0: 2.25, 2: 2.15, 4: 2.2, 5.2: 2.5, 6.5: 2.75, 7.5: 2.45, 8.3: 2.15, 8.8: 2.1,
                  9.5: 2.35, 11.6: 2.65, 13.2: 2.5, 14.4: 2.5, 15.4: 2.3}),
            Body(0.75, is_certain=False),
        ],
        [Still((0, 1.6), (0, 5.8))],
    )),
    "room-leaving": MeasuredSet(_JUSTIN, _TAKE("18_52_43"), bgt60, Truth(
        [Body({0: 0.45, 1.4: 0.45, 2: 0.6, 2.5: 0.9, 3.1: 1.15})],
        [Still((1.3, 9.6), (0.3, 1.15))],
    )),
    "room-seated": MeasuredSet(
        _JUSTIN, _TAKE("18_53_49"), partial(bgt60, chirp_s=400e-6, burst_s=0.05),
        Truth([Body(0.5)], [Still((1.2, 9.6))]),
    ),
    "street": MeasuredSet(
        "changxu-zhang/PyRadar 8cfcccb", "data/0000000012/000012.mat", uw_frame, Truth(
        [
            Body(3.6, 1, (0.3, 2.5), (10, 45)),  # the cyclist
            Body(3.8, 0.7, (0.3, 2.5), (-40, -8)),  # the walker
            Body(19.5, 2.5, (-7, -5.5)),  # the car
        ],
        most_objects=6,
    )),
    "one-mover": MeasuredSet(
        _OPENRADAR, "Presense Applied Radar/assets/simple_frame_1.npy", openradar_frame,
        Truth([Body(2, velocities_mps=(-1.1, -0.2))]),
    ),
    "two-movers": MeasuredSet(
        _OPENRADAR, "Presense Applied Radar/assets/doppler_example_1.npy", openradar_frame,
        Truth([Body(2.93, 0.5, (0.2, 1.1), (-20, 5)), Body(2.93, 0.5, (-1.1, -0.2), (3, 28))]),
    ),
}
# fmt: on


def find(name: str, *folders: str | Path) -> Path | None:
    """A set's file: in those folders, in $ISAC_TEST_DATA, or in ../shared/data."""
    usual = os.environ.get("ISAC_TEST_DATA"), Path(__file__).parents[2] / "shared" / "data"
    paths = (Path(each, name, Path(SETS[name].path).name) for each in (*folders, *usual) if each)
    return next((path for path in paths if path.is_file()), None)


def where_to_get(name: str) -> str:
    repository, commit = SETS[name].source.split()
    return f"put '{SETS[name].path}' of github.com/{repository} at {commit} into {name}/"


def load(name: str, *folders: str | Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict, Truth]:
    """H[antenna, time, frequency], the frequencies, the times, the options and the truth."""
    if not (path := find(name, *folders)):
        raise FileNotFoundError(f"{name} is absent: {where_to_get(name)}")
    return *SETS[name].read(path), SETS[name].truth
