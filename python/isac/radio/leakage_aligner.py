"""The leakage aligner: what lies between the radar and a full-duplex radio that has no clock."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..bindings.samples import copy_samples
from ..blocks.base import CHUNK_LEN, WORK_DONE, Ports
from ..blocks.frames import FrameReader, buffer_len
from ..blocks.hier import HierBlock
from ..dsp import checks
from ..dsp.calibration.alignment import MAX_LATENCY_S, LeakageAligner
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from .clock import RX_FREQ, RX_RATE
from .echoes import Echo, EchoWriter
from .health import Health

_POLL_S = 0.005
_REPORT_S = 0.2


class leakage_aligner(HierBlock):
    """Finds each frame in a radio's received stream by its leakage, and gives the two side by side.

    Input 0 takes the stream that goes to the radio, and the inputs from 1 on those that come from
    it, up to 0.5 s later. Output 0 is the reference for `range_doppler`, and the others are the
    received frames from range 0. Damaged frames are left out, and counted on `health`.

    The strongest path must hold about an eighth of the received power, or less with long frames.
    The first search takes one correlation for each stored frame, so the radio may lose samples
    meanwhile. A loss within a frame's last 16 samples can go unnoticed.

    Args:
        waveform: The waveform description.
        rx_channels: The received streams. All are aligned by the first that hears the leakage.
    """

    def __init__(self, waveform: Waveform, *, rx_channels: int = 1) -> None:
        ports = 1 + checks.integer("rx_channels", rx_channels, 1)
        signature = gr.io_signature(ports, ports, np.dtype(np.complex64).itemsize)
        super().__init__("leakage_aligner", signature, signature)
        self._finder = EchoFinder(waveform, rx_channels)
        self.connect((self, 0), self._finder.keeper)
        for channel in range(rx_channels):
            self.connect((self, 1 + channel), (self._finder, channel))
        for port in range(ports):
            self.connect((self._finder, port), (self, port))
        self._pass_on(self._finder, "health")

    def health(self) -> dict[str, float]:
        """The counters and levels, as the output `health` gives them.

        Keys:
            frames: Frames that were passed on.
            frames_dropped: Frames that were damaged, or never arrived.
            latency_samples: The offset from a frame in the sent stream to its leakage in the
                received one. Lost samples lower it.
            latency_jumps: How often the latency has changed.
            peak_db: The largest I or Q since the last report, relative to full scale.
        """
        return self._finder.health()


class FrameKeeper(FrameReader):
    """Hands the frames that are sent to the aligner, so that they never wait for their echoes.

    Attributes:
        is_orphaned: The received stream has ended, and so does this block.
    """

    aligner: LeakageAligner
    is_orphaned: bool

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform.frame_len, True, period_len=waveform.period_len)

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if self.is_orphaned:
            return WORK_DONE
        if self.aligner.has_room:
            return super().process(inputs, outputs)
        time.sleep(_POLL_S)
        return 0

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        first = self.position + self.first_at
        for k, frame in enumerate(frames[0]):
            self.aligner.send(index + k, first + k * len(frame), frame.copy())
        return 0


class EchoFinder(EchoWriter):
    """Hands the received streams to the aligner, and writes the pairs that it gives."""

    def __init__(self, waveform: Waveform, channels: int) -> None:
        super().__init__(waveform, channels, channels)
        self._waveform, self.keeper = waveform, FrameKeeper(waveform)
        self._health = Health(self)
        self._reset()
        self.reserve_input(buffer_len(waveform.frame_len))

    def _reset(self) -> None:
        self._aligner = self.keeper.aligner = LeakageAligner(self._waveform)
        self._peak, self._heard_at, self._reported_at = 0.0, 0, 0
        self._tuning: dict[str, Any] = {}
        self.needed, self.keeper.is_orphaned = 1, False

    def start(self) -> bool:
        self._reset()
        return super().start()

    def stop(self) -> bool:
        self.keeper.is_orphaned = True
        return super().stop()

    def health(self) -> dict[str, float]:
        aligner = self._aligner
        return {
            "frames": aligner.frames,
            "frames_dropped": aligner.dropped,
            "latency_jumps": int(aligner.jumps),
            "latency_samples": float(aligner.latency),
            "peak_db": float(to_db(self._peak**2)),
        }

    def process(self, inputs: Ports, outputs: Ports) -> int:
        aligner, written = self._aligner, 0
        is_last = self.keeper.detail().done()
        was_starved, has_samples = aligner.is_starved, min(map(len, inputs)) > 0
        if is_taking := (self.needed or was_starved) and aligner.can_receive and has_samples:
            self._take(inputs)
        self.needed = 0
        while written + self._frame_len <= len(outputs[0]):
            if not (echo := aligner.next_echo()):
                # To ask for samples while frames are yet to come would end a finite run too soon.
                self.needed = int(is_last or not (was_starved or aligner.is_starved))
                break
            pair = Echo(echo.number, echo.reference, echo.received, echo.correction)
            self.write_echoes(outputs, written, [pair])
            written, self._heard_at = written + self._frame_len, self.position
        self._report()
        if not written and aligner.is_starved:
            if is_last:
                return WORK_DONE
            if not is_taking:
                time.sleep(_POLL_S)
        return written

    def _take(self, inputs: Ports) -> None:
        samples = np.empty((len(inputs), min(CHUNK_LEN, *map(len, inputs))), np.complex64)
        for stream, row in zip(inputs, samples, strict=True):
            self._peak = max(self._peak, copy_samples(stream[: len(row)], row, False))
        self._aligner.receive(samples)
        self._watch_tuning(samples.shape[1])
        self.consume_each(samples.shape[1])

    def _watch_tuning(self, count: int) -> None:
        """gr-soapy tags its stream with each new frequency and rate. gr-iio does not."""
        for key in RX_FREQ, RX_RATE:
            for _, value in self.input_tags(0, key, count):
                if not pmt.equal(first := self._tuning.setdefault(str(key), value), value):
                    self.warn_once(
                        f"the radio's {key} was changed from {first} while running, so ranges "
                        "and velocities are wrong until it is set back"
                    )

    def _report(self) -> None:
        rate, period = self._waveform.sample_rate, self._waveform.period_len
        self.warn_of(self._aligner.doubts)
        if self.position - self._heard_at > 4 * (MAX_LATENCY_S * rate + period):
            self.warn_once(
                "the frames are not found in the received stream: raise a gain, and give the "
                "radio's sink and source the same frequency and sample rate"
            )
        if self.position - self._reported_at >= max(_REPORT_S * rate, period):
            self._health.publish(self.health())
            self._peak, self._reported_at = 0.0, self.position
