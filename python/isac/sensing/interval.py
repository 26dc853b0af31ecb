"""The choice of the coherent processing interval: how many frames make a map."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ..dsp.radar import Detection, Processing

# Across frames: the resolution to reach, the speeds that must not alias, and the largest grid.
_WANTED_RESOLUTION_MPS = 0.25
_WALKING_MPS = 1.5
_DRIVING_MPS = 200.0
_MOST_CELLS = 2**23


def fastest_mps(glimpse: Iterable[Detection]) -> float:
    """The highest speed that the targets of one frame surely have."""
    speeds = (abs(t.velocity_mps or 0) - 3 * (t.velocity_std_mps or 0) for t in glimpse)
    return max([*speeds, 0.0])


def across(
    single: Processing, frames: int, max_velocity_mps: float | None, fastest: float
) -> Processing:
    """The same for that many frames. Symbols are summed, but no car aliases, nor `fastest`."""
    has_gaps = single.waveform.period_len > single.waveform.frame_len
    if max_velocity_mps is None and frames > 1 and not has_gaps:
        wanted = max(_DRIVING_MPS, 2 * fastest)
        max_velocity_mps = min(wanted, single.unambiguous_velocity_mps * (1 - 1e-9))
    return replace(single, frames=frames, max_velocity_mps=max_velocity_mps)


def frames_per_map(single: Processing, span: int, fastest: float, wanted_mps: float) -> int:
    """Enough for fine velocities, unless the fastest target would then smear or alias.

    `span` is the frame periods that the recording covers.
    """
    if span == 1:
        return 1
    waveform, two = single.waveform, replace(single, frames=2)
    needed = math.ceil(2 * two.velocity_resolution_mps / _WANTED_RESOLUTION_MPS)
    has_gaps = waveform.period_len > waveform.frame_len
    if has_gaps and two.unambiguous_velocity_mps < max(fastest, wanted_mps or _WALKING_MPS):
        return 1
    most: float = _MOST_CELLS / (waveform.fft_len * (1 if has_gaps else single.rows))
    if fastest:
        most = min(most, single.limits.range_resolution_m * waveform.frame_rate / fastest)
    maps = max(span // needed, math.ceil(span / max(int(most), 1)))
    return math.ceil(span / maps)
