"""Samples in, packets and synchronised grids out."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...backlog import Backlog
from ...delay import subcarrier_phasors
from ...phy.modem import window_advance
from ...phy.waveform import Waveform
from ...units import to_db
from ..demodulation import FrameDemodulator
from ..formats.v3.layout import bursts_in_superframe
from ..header import FRAME_NUMBERS
from ..receiver import LinkReceiver
from ..status import ReceivedFrame
from .allocation import AllocationEstimate
from .direct_path import DirectPath
from .frame import CoarseFrame, Frame, ReferencePath
from .known import Known, known_frames

_SEARCHED_FRAMES = 6
# A map ends early if its reference path's amplitude changes by this factor.
_FADE = 2
# After this long without a channel that it knows, the receiver starts afresh.
_PATIENCE_S = 1.0


@dataclass(frozen=True, kw_only=True)
class BistaticStatus:
    """What the maps of a bistatic receiver rest on.

    Attributes:
        direct_path: "strongest"; "weaker" than a later path; "faded", while the fixed echoes hold
            the ranges; or "lost", while nothing does and there are no maps.
        direct_snr_db: Its SNR on a subcarrier at the start of the latest map; NaN if it is unseen.
            Movers count as noise.
        frames_sensed: The frames that went into maps.
        frames_left_out: Those that were found, but not read well enough, or read while it was lost.
    """

    direct_path: str = "lost"
    direct_snr_db: float = math.nan
    frames_sensed: int = 0
    frames_left_out: int = 0


class Synchronised(NamedTuple):
    """A frame, counted in periods: `sent` [symbol, subcarrier], and `received` for each antenna."""

    number: int
    sent: np.ndarray
    received: np.ndarray


class Synchroniser:
    """A link receiver that gives the grid of each frame, relative to the direct path.

    Among the grids, None says that the reference has changed, so that a CPI must end there.

    Args:
        frames: The periods in a CPI, for which it holds one reference.
        steering: The direct path's phasor at each antenna.
    """

    def __init__(self, waveform: Waveform, frames: int, steering: np.ndarray) -> None:
        self._waveform, self._frames, self._antennas = waveform, frames, len(steering)
        self.link, self.status = LinkReceiver(waveform), BistaticStatus()
        self._demodulator, self._direct = FrameDemodulator(waveform), DirectPath(waveform, steering)
        self._samples, self._waiting = Backlog(), deque[Known]()
        # A superframe is read when its last burst has come, and the first only after a search.
        self._superframe_len = (bursts_in_superframe(waveform) - 1) * waveform.period_len
        self._superframe_len += _SEARCHED_FRAMES * waveform.frame_len
        self._allocation: AllocationEstimate | None = None
        # Of the last frame that was sensed: its count of periods, its number, and its range 0.
        self._index, self._number, self._origin = 0, 0, math.nan
        self._map_end, self._spacing = 0, math.nan

    def receive(self, samples: np.ndarray | None) -> list[ReceivedFrame]:
        """Takes [antenna, sample], or None at the stream's end. `grids` must follow each call."""
        self._has_ended = samples is None
        if samples is not None:
            self._samples.add(samples)
        frames = self.link.flush() if samples is None else self.link.receive(samples[0])
        known = [each for frame in frames for each in known_frames(self._waveform, frame)]
        self._waiting += filter(None, known)
        self._leave_out(sum(each is None for each in known))
        return frames

    def grids(self) -> Iterator[Synchronised | None]:
        """Of the frames whose FFT windows have come. They open later than the link's."""
        waveform = self._waveform
        end = self._samples.end + waveform.cp_len * self._has_ended
        span = waveform.frame_len - window_advance(waveform)
        while self._waiting and self._waiting[0].arrival.start + span <= end:
            yield from self._synchronised(self._waiting.popleft())
        kept = waveform.frame_len if self.link.status.version in (1, 2) else self._superframe_len
        self._samples.forget(self._samples.end - kept - 4 * waveform.symbol_len)
        if self._has_ended:
            self._leave_out(len(self._waiting))
            self._waiting.clear()
            yield None

    def _synchronised(self, known: Known) -> Iterator[Synchronised | None]:
        if 0 <= known.arrival.start < self._samples.start:
            self._leave_out(1)
            return
        coarse = CoarseFrame(self._demodulator, self._samples, known)
        if coarse.has_slip:
            self._leave_out(1)
            return
        if (origin := self._locate(coarse)) is None:
            self.status = replace(self.status, direct_path="lost", direct_snr_db=math.nan)
            self._leave_out(1)
            return

        frame = Frame(self._waveform, self._antennas, coarse, origin)
        periods = self._periods_to(frame.start + frame.origin, known.number)
        index = self._index + periods
        path = self._held_path(frame) if index < self._map_end else None
        if path is None:
            yield None
            path = self._begin_map(frame)
            self._map_end = index + self._frames if path else 0
        if path is None or self._allocation is None:
            self._leave_out(1)
            return
        position = frame.start + path.delay - self._direct.reference_path.delay
        if math.isfinite(self._origin):
            self._spacing = (frame.start + frame.origin - self._origin) / periods
        self._index, self._number, self._origin = index, known.number, position
        self.status = replace(self.status, frames_sensed=self.status.frames_sensed + 1)
        yield Synchronised(index, *frame.synchronised(self._allocation, path, self._direct))

    def _locate(self, coarse: CoarseFrame) -> float | None:
        """The delay of range 0."""
        waveform, expected = self._waveform, None
        elapsed = coarse.arrival.start - self._origin
        if math.isfinite(self._spacing):
            expected = -math.remainder(elapsed, self._spacing)
        if expected is not None and abs(expected) > waveform.fft_len / 2:
            expected = None
        origin = self._direct.locate(coarse.channel, expected)
        if origin is None and elapsed > _PATIENCE_S * waveform.sample_rate:
            self._direct.forget()
            self._map_end, origin = 0, self._direct.locate(coarse.channel, None)
        return origin

    def _periods_to(self, position: float, number: int) -> int:
        """A transmitter may skip periods, and a stream may lack samples or leave the gaps out."""
        period_len = self._waveform.period_len
        if not math.isfinite(self._origin):
            return max(round(position / period_len), 0)
        by_time = round((position - self._origin) / period_len)
        by_number = (number - self._number) % FRAME_NUMBERS
        has_restarted = by_number > FRAME_NUMBERS // 2
        return max(by_time, 0 if has_restarted else by_number, 1)

    def _held_path(self, frame: Frame) -> ReferencePath | None:
        """That of the map under way, unless it has faded or swollen."""
        allocation, direct = self._allocation, self._direct
        if allocation is None or direct.reference is None:
            return None
        path = frame.path_near(allocation, frame.origin + direct.reference_path.delay)
        phasors = subcarrier_phasors(frame.waveform, direct.reference_path.delay - path.delay)
        channel = direct.reference.gains / np.maximum(direct.reference.trust, 1e-9)
        if allocation.follow(channel, frame.bodies[0] * phasors):
            path = frame.path_near(allocation, path.delay)
        is_held = 1 / _FADE < abs(path.amplitudes[0] / direct.reference_path.amplitude) < _FADE
        return path if is_held else None

    def _begin_map(self, frame: Frame) -> ReferencePath | None:
        allocation, direct = frame.allocation(), self._direct
        correction = direct.renew(*frame.channels(allocation, frame.origin))
        if correction is None:
            return None
        self._allocation, snr_db = allocation, float(to_db(direct.amplitude**2 / frame.noise))
        self.status = replace(self.status, direct_path=direct.state, direct_snr_db=snr_db)
        return frame.path_near(allocation, frame.origin + correction + direct.reference_path.delay)

    def _leave_out(self, frames: int) -> None:
        self.status = replace(self.status, frames_left_out=self.status.frames_left_out + frames)
