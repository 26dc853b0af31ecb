"""Recordings from a radio whose latency is unknown: noticing it, and taking it out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from ..dsp.calibration.alignment import MAX_LATENCY_S, AlignedFrame, LeakageAligner
from ..dsp.calibration.first_path import first_path
from ..dsp.calibration.frame_search import MARGIN, fine_lag, match
from ..dsp.delay import delayed
from ..dsp.phy.waveform import Waveform
from ..dsp.units import range_from_delay
from ..io.progress import progress_bar
from ..io.recording import Recording
from .survey import Request, Survey

_CHUNK_LEN = 2**20
_TEMPLATE_LEN, _FITTED_LEN = 2**13, 2**16


def echoes(waveform: Waveform, sent: Recording, received: Recording) -> Iterator[AlignedFrame]:
    """The frames that are found whole by their leakage, in the first channel."""
    aligner, frames, heard = LeakageAligner(waveform), sent.frames()[::-1], 0
    end = len(received) + waveform.period_len + waveform.frame_len  # for the last search
    with progress_bar(end, "align") as bar:
        while frames or not aligner.is_starved:
            while frames and aligner.has_room:
                start, number = frames.pop()
                aligner.send(number, start, sent.read(start, waveform.frame_len))
            if echo := aligner.next_echo():
                if 0 <= echo.arrival <= len(received) - waveform.frame_len:
                    yield echo
            elif not aligner.is_starved:
                if not (count := min(_CHUNK_LEN, end - heard)):
                    return
                aligner.receive(_padded(received, heard, count)[None])
                heard += count
                bar.update(count)


def path_delay(
    x: np.ndarray, received: Recording, start: int, rate: float, or_earlier: bool = True
) -> float | None:
    """How many samples after `start` the strongest copy of `x` begins, or the leakage before it.

    It looks ever further ahead, and then back, and stops at the first stretch that holds a copy.
    """
    skipped = int((abs(x) > 0.1 * abs(x).max()).argmax())
    template, start = x[skipped:][:_TEMPLATE_LEN], start + skipped
    reach = round(MAX_LATENCY_S * rate)
    ahead = range(start - MARGIN, min(start + reach + 1, len(received)), _CHUNK_LEN)
    back = range(ahead.start - _CHUNK_LEN, max(start - reach, 0) - _CHUNK_LEN, -_CHUNK_LEN)
    for first in (*ahead, *back):
        count = min(_CHUNK_LEN + MARGIN, len(received) - first) + len(template)
        found = match(template, _padded(received, first, count))
        if found and found.is_significant:
            first += found.lag - MARGIN
            at = first + fine_lag(template, _padded(received, first, len(template) + 2 * MARGIN))
            sent = x[skipped:][:_FITTED_LEN]
            lead = first_path(sent, read_late(received, 0, len(sent), at)) if or_earlier else 0
            return at + lead - start
    return None


def heard(
    request: Request,
    rate: float,
    x: np.ndarray,
    recording: Recording,
    start: int,
    count: int,
    channels: int = 1,
) -> np.ndarray:
    """What came back for the piece `x` of the reference, as [channel, sample]."""
    if not (request.align and x.any()):
        return recording.read_channels(start, count, channels)
    delay = path_delay(x, recording, start, rate)
    if delay is None:
        raise ValueError(
            f"--align found no copy of REFERENCE within 0.5 s of sample {start:,} of "
            f"{recording.files[0]}"
        )
    each = (replace(recording, channel=recording.channel + k) for k in range(channels))
    return np.array([read_late(own, start, count, delay) for own in each])


def read_late(received: Recording, start: int, count: int, delay: float) -> np.ndarray:
    """`count` samples from `delay` after `start`, which need not be whole."""
    whole = round(delay)
    y = _padded(received, start + whole - MARGIN, fft.next_fast_len(count + 2 * MARGIN))
    return delayed(y, whole - delay, len(y))[MARGIN:][:count]


def note_stray_path(
    found: Survey, request: Request, x: np.ndarray, received: Recording, start: int, rate: float
) -> None:
    """Says so if the strongest copy of `x`, which was sent at `start`, lies outside the map."""
    delay, limits = path_delay(x, received, start, rate, False), found.limits
    if delay is None:
        return
    range_m = range_from_delay(delay / rate, request.speed)
    if not -limits.range_resolution_m <= range_m <= limits.max_range_m + limits.range_resolution_m:
        found.note(
            f"the strongest path lies outside the map, at {range_m:,.6g} m or {delay:,.0f} "
            "samples: if that is the radio's latency, give --align"
        )


def _padded(recording: Recording, start: int, count: int) -> np.ndarray:
    """With zeros before the recording's start and after its end."""
    out = np.zeros(count, np.complex64)
    samples = recording.read(max(start, 0), max(min(count, count + start), 0))
    out[max(-start, 0) :][: len(samples)] = samples
    return out
