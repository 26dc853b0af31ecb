"""Arrays in memory, seen as recordings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .iq_arrays import ArraySamples
from .recording import Antennas, Capture, Recording


def by_antenna(
    name: str, samples: ArrayLike, waveform: Waveform | None, antennas_m: Sequence[float]
) -> np.ndarray:
    """Checks a user's array. Returns a stream [antenna, sample], or [antenna, frame, sample]."""
    given, count = checks.samples(name, samples), len(antennas_m)
    array = given if count else given[None]
    is_frames = waveform and array.ndim == 3 and array.shape[2] == waveform.frame_len
    if array.size and len(array) == (count or 1) and (array.ndim == 2 or is_frames):
        return array
    first = f"{count} antennas, " * bool(count)
    raise ValueError(
        f"{name} must be [{first}samples]"
        + (f" or [{first}frames, {waveform.frame_len} samples]" if waveform else "")
        + f", not of shape {given.shape}"
        + ". An axis of frames needs the waveform" * (waveform is None and array.ndim > 2)
        + ". A first axis of antennas needs antennas_m" * (not count and given.ndim > 1)
    )


def as_recording(
    name: str, samples: ArrayLike, waveform: Waveform | None, antennas_m: Sequence[float] = ()
) -> Recording:
    """With a waveform, frame 0 starts at the first sample. `name` stands for it in errors."""
    array = by_antenna(name, samples, waveform, antennas_m)
    captures = [Capture(0, 0 if waveform else None)]
    if waveform and array.ndim == 3 and (gap := waveform.period_len - waveform.frame_len):
        captures = [Capture(k * waveform.frame_len, k, k * gap) for k in range(array.shape[1])]
    return Recording(
        ArraySamples(array.reshape(len(array), -1).T),
        (Path(name),),
        waveform=waveform,
        captures=captures,
        antennas=Antennas(tuple(antennas_m)),
    )
