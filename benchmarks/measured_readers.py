"""What a measured set is, and how other people's files become channels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat, wavfile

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
    truth: Truth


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


def a121(path, step_m, snapshot_s, first=0) -> Channel:
    """Range profiles, of which each frame's first sweep is taken. Ranges count from their start."""
    import h5py

    with h5py.File(path) as file:
        points = file["session/group_0/entry_0/result/frame"][first:, 0]
    channel = np.fft.fftshift(np.fft.fft(points["real"] + 1j * points["imag"]), axes=1)
    offsets = np.fft.fftshift(np.fft.fftfreq(channel.shape[1], 2 * step_m / C))
    return Channel(channel[None], 60.5e9 + offsets, snapshot_s * np.arange(len(channel)), {})


def pulses(scans, sample_rate, band_hz, snapshot_s) -> Channel:
    """From the echoes of pulses, sampled as they are on the air. Ranges count from their start."""
    frequencies = np.fft.rfftfreq(scans.shape[1], 1 / sample_rate)
    is_kept = (band_hz[0] <= frequencies) & (frequencies <= band_hz[1])
    channel = np.fft.rfft(scans)[None, :, is_kept]
    return Channel(channel, frequencies[is_kept], snapshot_s * np.arange(len(scans)), {})


def p410(path) -> Channel:
    scans = loadmat(path, simplify_cells=True)["scn"]
    snapshot_s = np.diff([scan["T"] for scan in scans]).mean() / 1e3
    return pulses(np.array([scan["scn"] for scan in scans]), 16.384e9, (3.1e9, 4.8e9), snapshot_s)


def x4(path, name, first=0) -> Channel:
    return pulses(loadmat(path)[name][first:], 23.328e9, (6.5e9, 8.1e9), 0.039932)


def bgt60_text(path) -> Channel:
    counts = np.loadtxt(path, skiprows=1).reshape(-1, 1, 64, 128)
    return fmcw(counts, 58.066382e9, 4.867235e9 / 128, 505.637e-6, 0.2)


def coffee_cans(path) -> Channel:
    """A sound card's two tracks: the beat signal, and a square wave that is low on the way up."""
    rate, sound = wavfile.read(path)
    beats, is_rising, samples = sound[:, 0].astype(float), sound[:, 1] < 0, round(0.02 * rate)
    starts = 1 + np.flatnonzero(is_rising[1:-samples] & ~is_rising[: -samples - 1])
    chirps = beats[starts[:, None] + np.arange(samples)][None, None]
    read = fmcw(chirps, 2.408e9, 87e6 / samples, np.diff(starts).mean() / rate)
    return read._replace(options={"max_range_m": 50})


def bgt60_wide(path) -> Channel:
    return bgt60(path, (58e9, 63.5e9), 591.125e-6, 0.07726885)
