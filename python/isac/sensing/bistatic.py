"""How `receive --sense` takes a recording of the link through the bistatic radar."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from ..dsp.link.formats.v3.layout import bursts_in_superframe
from ..dsp.link.header import FRAME_NUMBERS
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import BistaticReceiver, BistaticStatus, Processing, RadarMap
from ..io.progress import progress_bar
from ..io.recording import Recording
from .interval import across, fastest_mps, frames_per_map
from .survey import Request, Survey

_PIECE_LEN = 2**20
# Frames that arrive further than this share from the stated period have another.
_PERIOD_ERROR = 1e-3
_STATES = {
    "weaker": "the direct path was not the strongest in {}: paths still count from it",
    "faded": "the direct path had faded in {}: the fixed echoes held the paths",
}


# A frame whose header was read: its first sample, its number, and its version.
Heard = tuple[int, int, int]


def survey_link(
    single: Processing, recording: Recording, heard: Sequence[Heard], frames: int | None
) -> tuple[Survey, BistaticStatus]:
    """`single` is the processing for one frame. Returns what was found, and the last status."""
    # Version 3 is read only at the right period, and numbers its superframes.
    has_bursts = any(version == 3 for *_, version in heard)
    waveform = single.waveform if has_bursts else _with_period(single.waveform, heard)
    bursts = bursts_in_superframe(waveform) if has_bursts else 1
    single = replace(single, waveform=waveform)
    request, margin, fastest = Request(), 2 * waveform.fft_len, 0.0
    if frames is None and heard:
        start, last = heard[0][0], heard[-1][0]
        end = start + bursts * has_bursts * waveform.period_len + waveform.frame_len
        first = range(max(start - margin, 0), end + margin)
        maps = _maps(request, BistaticReceiver(single), recording, [first])
        fastest = fastest_mps(target for result in maps for target in result.targets)
        frames = frames_per_map(
            request, single, round((last - start) / waveform.period_len) + bursts, fastest
        )
    frames = frames or 1
    processing = across(request, single, frames, fastest)

    found = Survey(
        method="bistatic",
        description=f"sensing with {frames} frame{'s' * (frames > 1)} to a map",
        limits=processing.limits,
        notes=[],
    )
    radar, states = BistaticReceiver(processing), Counter[str]()
    step = min(max(frames // 2 * waveform.period_len, waveform.frame_len), _PIECE_LEN)
    pieces = [range(at, at + step) for at in range(0, len(recording), step) if heard]
    with progress_bar(len(heard) * bursts, "sense", "frame") as bar:
        for result in _maps(request, radar, recording, pieces):
            found.add(result)
            states[radar.status.direct_path] += 1
            bar.update(min(frames, bar.total - bar.n))
    found.notes += radar.notes
    for state, note in _STATES.items():
        if states[state]:
            found.note(note.format(f"{states[state]:,} of {found.maps:,} maps"))
    if radar.status.frames_left_out:
        found.note(
            "frames left out of the maps, as damaged or as unlike the channel before them: "
            f"{radar.status.frames_left_out:,}"
        )
    return found, radar.status


def _with_period(waveform: Waveform, heard: Sequence[Heard]) -> Waveform:
    """The link needs no frame period, so a recording may lack it. But a map of several does."""
    steps = ((b - a, (n - m) % FRAME_NUMBERS) for (a, m, _), (b, n, _) in pairwise(heard))
    spacing = median([samples / count for samples, count in steps if count] or [0])
    is_stated = any(
        math.isclose(spacing, length, rel_tol=_PERIOD_ERROR, abs_tol=waveform.cp_len)
        for length in (waveform.period_len, waveform.frame_len)
    )
    if is_stated or spacing < waveform.frame_len:
        return waveform
    return replace(waveform, frame_period_s=spacing / waveform.sample_rate)


def _maps(
    request: Request, radar: BistaticReceiver, recording: Recording, pieces: Iterable[range]
) -> Iterator[RadarMap]:
    for piece in pieces:
        count = min(piece.stop, len(recording)) - piece.start
        samples = recording.read_channels(piece.start, count, radar.processing.antennas)
        yield from map(request.perceive, radar.receive(samples)[1])
    yield from map(request.perceive, radar.flush()[1])
