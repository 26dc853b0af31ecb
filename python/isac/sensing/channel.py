"""How a measured channel goes through the radar: each snapshot as one OFDM symbol."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.ofdm import ofdm_modulate
from ..dsp.phy.waveform import Waveform
from ..io.memory import as_recording
from .frames import survey_frames
from .survey import Request, Survey

# Frequencies that were rounded for a file may lie this share of a step off their grid.
_GRID_ERROR = 0.01


def survey_channel(
    request: Request,
    channel: ArrayLike,
    frequencies: ArrayLike,
    interval_s: float | None,
    background: ArrayLike | None,
) -> Survey:
    antennas_m = request.antennas_m or ()
    waveform = _waveform(frequencies, interval_s)
    snapshots = _snapshots("channel", channel, waveform, len(antennas_m))
    count = snapshots.shape[1]
    if interval_s is None and count > 1:
        raise ValueError(f"{count} snapshots need interval_s, the time from one to the next")
    empty = None
    if background is not None:
        empty = _snapshots("background", background, waveform, len(antennas_m))
    # Single precision must hold the squares of the gains, whatever their unit.
    peak = np.abs(snapshots[np.isfinite(snapshots)]).max(initial=0) or 1

    def symbols(gains: np.ndarray) -> np.ndarray:
        samples = ofdm_modulate(waveform, gains[:, :, None] / peak)
        return samples if antennas_m else samples[0]

    flat = np.ones((max(count, 0 if empty is None else empty.shape[1]), 1, waveform.fft_len))
    found = survey_frames(
        replace(request, clean_up=False),  # it would look for faults in symbols that nobody sent
        waveform,
        as_recording("reference", ofdm_modulate(waveform, flat), waveform),
        as_recording("channel", symbols(snapshots), waveform, antennas_m),
        None if empty is None else as_recording("background", symbols(empty), waveform, antennas_m),
        may_be_late=False,
    )
    found.description = found.description.replace("OFDM", "channel").replace("frame", "snapshot")
    found.limits = replace(found.limits, prefix_range_m=None)
    return found


def _waveform(frequencies: ArrayLike, interval_s: float | None) -> Waveform:
    """Its subcarriers are the frequencies, and its frames one symbol each."""
    grid = np.array(checks.numbers("frequencies", frequencies))
    count = len(grid)
    if count < 2 or grid[-1] <= grid[0]:
        raise ValueError("frequencies must be two or more, in ascending order")
    if grid[0] <= 0:
        raise ValueError("frequencies must be those on the air, in Hz: add the carrier to them")
    even, step = np.linspace(grid[0], grid[-1], count, retstep=True)
    if np.abs(grid - even).max() > _GRID_ERROR * step:
        raise ValueError("frequencies must be evenly spaced: interpolate the channel over any gaps")
    if interval_s is not None and checks.positive("interval_s", interval_s) * step < 1 - 1e-9:
        raise ValueError(
            f"interval_s must be at least {1 / step:.6g} s, which is one over the step of the "
            f"frequencies, not {interval_s}. They must be in Hz"
        )
    return Waveform(
        sample_rate=count * step,
        carrier=even[count // 2],
        fft_len=count,
        active_subcarriers=count,
        cp_len=0,
        symbols_per_frame=1,
        frame_period_s=interval_s or 0.0,
    )


def _snapshots(name: str, channel: ArrayLike, waveform: Waveform, antennas: int) -> np.ndarray:
    """As [antenna, time, frequency]."""
    given = checks.samples(name, channel)
    array = given.reshape((1,) * (3 - given.ndim) + given.shape)
    if array.ndim > 3 or array.shape[2] != waveform.fft_len or not array.size:
        raise ValueError(
            f"{name} must be [antenna, time, frequency], with the {waveform.fft_len} frequencies "
            f"along its last axis, not of shape {given.shape}"
        )
    if len(array) != (antennas or 1):
        raise ValueError(
            f"antennas_m must have a position for each antenna: it has {antennas}, and {name}, "
            f"as [antenna, time, frequency], has {len(array)}"
        )
    return array
