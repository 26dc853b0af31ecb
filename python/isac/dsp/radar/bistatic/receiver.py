"""Samples in, packets and maps out."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...backlog import Backlog
from ...delay import subcarrier_phasors
from ...geometry import Receiver
from ...link.demodulation import FrameDemodulator
from ...link.header import FRAME_NUMBERS
from ...link.receiver import LinkReceiver, ReceivedFrame
from ...phy.antennas import in_wavelengths, steering
from ...units import to_db
from ..cpi.integrator import Integrator
from ..cpi.measurement import Measurement
from ..cpi.processing import Processing
from ..stages import CompensationStage
from .allocation import AllocationEstimate
from .autocalibration import Autocalibration
from .direct_path import DirectPath
from .frame import CoarseFrame, Frame, ReferencePath

# A frame of which less was decoded is left out.
_LEAST_KNOWN = 0.5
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


class BistaticReceiver:
    """A link receiver that also measures the scene, relative to the direct path.

    It encodes each frame again, and so knows what was sent. It shares no clock with the
    transmitter. A range is half of an echo's excess path, and a velocity the rate of that.

    Args:
        processing: How frames become a map. With several antennas it needs `receiver`.
        compensator: Your own CompensationStage, in place of the clean-up.

    Attributes:
        link: The receiver of the packets, which uses the first antenna.
        status: After the latest frame.
    """

    def __init__(
        self, processing: Processing, *, compensator: CompensationStage | None = None
    ) -> None:
        processing = replace(checks.instance("processing", processing, Processing), bistatic=True)
        waveform, place = processing.waveform, Receiver(*processing.receiver)
        positions = in_wavelengths(processing.antennas_m, waveform.carrier, processing.wave_speed)
        self.link, self.status = LinkReceiver(waveform), BistaticStatus()
        self._integrator, self._demodulator = (
            Integrator(processing, compensator=compensator),
            FrameDemodulator(waveform),
        )
        self._direct = DirectPath(waveform, steering(place.direct_sine, positions))
        self._samples, self._waiting = Backlog(), deque[ReceivedFrame]()
        self._allocation: AllocationEstimate | None = None
        self._antennas = Autocalibration(processing.antennas)
        # Of the last frame that was sensed: its count of periods, its number, and its range 0.
        self._index, self._number, self._origin = 0, 0, math.nan
        self._map_end, self._spacing = 0, math.nan

    @property
    def processing(self) -> Processing:
        """It may be replaced by one that differs in filter, window, removal or clean-up."""
        return cast(Processing, self._integrator.processing)

    @processing.setter
    def processing(self, processing: Processing) -> None:
        self._integrator.processing = replace(processing, bistatic=True)

    def receive(self, samples: ArrayLike) -> tuple[list[ReceivedFrame], list[Measurement]]:
        """The frames and the maps that the next piece of the stream completes.

        With several antennas, `samples` has a first axis for them.
        """
        if np.size(samples) == 0:
            return [], []
        samples, antennas = checks.samples("samples", samples), self.processing.antennas
        if samples.shape[:-1] != (antennas,) and (antennas > 1 or samples.ndim > 1):
            wanted = f"[antenna, sample] for {antennas} antennas" if antennas > 1 else "one stream"
            raise ValueError(f"samples must be {wanted}, not of shape {samples.shape}")
        samples = samples.reshape(antennas, -1).copy()
        self._samples.add(samples)
        frames = self.link.receive(samples[0])
        self._waiting += frames
        return frames, self._sense_waiting(self._samples.end)

    def flush(self) -> tuple[list[ReceivedFrame], list[Measurement]]:
        """Ends the stream: what a frame that was cut short gives, and the map under way."""
        frames = self.link.flush()
        self._waiting += frames
        maps = self._sense_waiting(self._samples.end + self.processing.waveform.cp_len)
        self._leave_out(len(self._waiting))
        self._waiting.clear()
        return frames, maps + self._refined([self._integrator.flush()])

    def _sense_waiting(self, end: int) -> list[Measurement]:
        """Takes the frames whose FFT windows end by `end`. They open later than the link's."""
        waveform, maps = self.processing.waveform, []
        span = waveform.frame_len - self.processing.advance
        while self._waiting and self._waiting[0].start + span <= end:
            maps += self._refined(self._sense(self._waiting.popleft()))
        self._samples.forget(self._samples.end - waveform.frame_len - 4 * waveform.symbol_len)
        return maps

    def _refined(self, maps: list[Measurement | None]) -> list[Measurement]:
        return [self._antennas.refined(measurement) for measurement in maps if measurement]

    def _sense(self, received: ReceivedFrame) -> list[Measurement | None]:
        """Returns the maps that the frame ends, if any."""
        reception = received._reception
        rebuilt = reception and reception.decoded.rebuild and reception.decoded.rebuild()
        if not (reception and rebuilt and rebuilt.known >= _LEAST_KNOWN):
            self._leave_out(1)
            return []
        coarse = CoarseFrame(self._demodulator, self._samples, reception, rebuilt)
        if (origin := self._locate(coarse)) is None:
            self.status = replace(self.status, direct_path="lost", direct_snr_db=math.nan)
            self._leave_out(1)
            return []

        frame = Frame(self.processing, coarse, origin)
        periods = self._periods_to(frame.start + frame.origin, received.number or 0)
        index, ended = self._index + periods, None
        path = self._held_path(frame) if index < self._map_end else None
        if path is None:
            ended, path = self._integrator.flush(), self._begin_map(frame)
            self._map_end = index + self.processing.frames if path else 0
        if path is None or self._allocation is None:
            self._leave_out(1)
            return [ended]
        position = frame.start + path.delay - self._direct.reference_path.delay
        if math.isfinite(self._origin):
            self._spacing = (frame.start + frame.origin - self._origin) / periods
        self._index, self._number, self._origin = index, received.number or 0, position
        self.status = replace(self.status, frames_sensed=self.status.frames_sensed + 1)
        sent, heard = frame.synchronised(self._allocation, path, self._direct)
        return [ended, *self._integrator.add_grids(index, sent[None], heard[:, None])]

    def _locate(self, coarse: CoarseFrame) -> float | None:
        """The delay of range 0."""
        waveform, expected = self.processing.waveform, None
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
        period_len = self.processing.waveform.period_len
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
