"""The transceiver: all that lies between the ISAC blocks and a full-duplex USRP."""

from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.hier import HierBlock
from ..dsp import checks
from ..dsp.calibration.range_origin import RangeOrigin
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..io.calibration import Setup, read_calibration
from . import device
from .aligner import FrameAligner
from .beam_control import Driver, new_switcher, tx_channels
from .burst_queue import BurstQueue
from .clock import Clock
from .scanned_origin import ScannedOrigin
from .scheduler import BurstScheduler
from .tuning import Tuner

MAX_LEAD_S = 0.5


class transceiver(HierBlock):
    """Sends frames as timed bursts, and gives each back beside its echo, aligned to range 0.

    Input 0 takes tagged frames, and the inputs from 1 on the USRP source's streams. Output 0 goes
    to the USRP sink, whose length tag must be "burst_len" and whose `async_msgs` come back to the
    input of that name. Output 1 is the reference for `range_doppler`, and those from 2 on the
    received frames, numbered by the period in which they were sent. Damaged frames are left out,
    and counted on `health`. The outputs end once input 0 has, and its last echo is in.

    It sets the rate, frequency and gains, and raises a ValueError if the USRP takes other values.
    While anything else has changed the rate or the frequency, it warns and drops the frames.

    Each burst leaves a whole number of frame periods after the first, and a frame that is not ready
    `lead_s` ahead takes a later period. A frame is passed on once its samples have arrived and the
    radio has acknowledged its burst. Recovery from a fault takes `lead_s` plus up to one period.

    The whole samples of the loop delay, up to 2,048, are cut off. The fraction and the frequency
    response travel in the tag `isac_correction`, which the radar applies to the subcarriers. If
    frames have fewer than 16 symbols or are under 10 ms apart, the lock measures the delay only
    five times a second, and range 0 stays until the average has moved by 0.05 samples.

    With `beams`, the frames must come from a `beam_scheduler`, and keep its tag on every output.
    Frames that were on the air before their beams stood are dropped. Transmit antennas that take
    turns need no `beamformer`: each is a channel of the sink. The outputs for its channels from 1
    on follow those of the received frames.

    Args:
        waveform: The waveform description. Its frame period must leave a gap after each frame.
        usrp_sink: gr-uhd's sink, or the `sink` of a simulated_usrp.
        usrp_source: The source of the same device.
        tuned_frequency: What the USRP is tuned to, in Hz: a converter's IF. None is the carrier.
        invert_spectrum: Undo a converter that mirrors the spectrum.
        tx_gain_db: The transmit gain; None is the lowest.
        rx_gain_db: The receive gain; None is the lowest.
        calibration: The path of a file from `gr_isac calibrate`; empty for none.
        lock_to_leakage: Measure the loop delay on the leakage in every frame.
        timed_captures: Take one timed capture for each burst, instead of receiving all the time.
        lead_s: A burst is booked at least this long before it is due.
        rx_channels: The source's channels. All get range 0 from the first that hears the leakage.
        beams: The schedule that the frames are tagged by.
        beamformer: Sets the beams when they change: a `Beamformer`, or a function of (tx, rx).
    """

    def __init__(
        self,
        waveform: Waveform,
        usrp_sink: Any,
        usrp_source: Any,
        *,
        tuned_frequency: float | None = None,
        invert_spectrum: bool = False,
        tx_gain_db: float | None = None,
        rx_gain_db: float | None = None,
        calibration: str | PathLike = "",
        lock_to_leakage: bool = True,
        timed_captures: bool = False,
        lead_s: float = 0.01,
        rx_channels: int = 1,
        beams: BeamSchedule | None = None,
        beamformer: Driver = None,
    ) -> None:
        self._channels = checks.integer("rx_channels", rx_channels, 1)
        self._tx_channels = tx_channels(beams, beamformer, usrp_sink)
        size = np.dtype(np.complex64).itemsize
        counts = 1 + rx_channels, 1 + rx_channels + self._tx_channels
        ports = (gr.io_signature(count, count, size) for count in counts)
        super().__init__("transceiver", *ports)
        rate = checks.instance("waveform", waveform, Waveform).sample_rate
        invert = bool(checks.choice("invert_spectrum", invert_spectrum, [False, True]))
        lock = checks.choice("lock_to_leakage", lock_to_leakage, [False, True])
        capture = checks.choice("timed_captures", timed_captures, [False, True])
        lead_s = checks.number("lead_s", lead_s, 0, MAX_LEAD_S)

        self._sink, self._source = usrp_sink, usrp_source
        tuners = (
            Tuner("usrp_sink", usrp_sink, waveform, tuned_frequency, self._tx_channels),
            Tuner("usrp_source", usrp_source, waveform, tuned_frequency, rx_channels),
        )
        serial = device.shared_serial(usrp_sink, usrp_source)
        self.set_tx_gain_db(tx_gain_db)
        self.set_rx_gain_db(rx_gain_db)
        self._setup = Setup(
            device=serial,
            clock_rate=usrp_source.get_clock_rate(),
            sample_rate=rate,
            tuned_frequency=tuners[0].frequency,
            invert_spectrum=invert,
        )
        new_origin = partial(RangeOrigin, waveform, lock)
        if calibration:
            stored = read_calibration(calibration)
            stored.check(**self.setup())
            new_origin = partial(stored.origin, waveform, lock)

        clock = Clock(self._setup.clock_rate, rate)
        # A long lead is for many short bursts, which cost less in longer runs.
        chunk_s = min(max(lead_s / 4, device.CHUNK_S), 2 * device.CHUNK_S)
        buffer_len = device.receive_in_chunks(usrp_source, rate, chunk_s)
        if capture:
            buffer_len = 4 * waveform.frame_len
        queue = BurstQueue(waveform, clock, lead_s, buffer_len, self._tx_channels)
        switcher = None
        if beams:
            switcher = new_switcher(
                beams, beamformer, usrp_sink, clock, waveform, lead_s, rx_channels
            )
        capturing = usrp_source if capture else None
        self._scheduler = BurstScheduler(
            waveform, queue, clock, usrp_sink, capturing, lead_s, invert, switcher
        )
        origins = partial(ScannedOrigin, new_origin, beams) if beams and lock else new_origin
        self._aligner = FrameAligner(
            waveform, queue, clock, self._scheduler, origins, tuners, capture, invert, switcher
        )
        self._aligner.reserve_input(buffer_len)
        self._wire()

    def _wire(self) -> None:
        self.connect((self, 0), self._scheduler, (self, 0))
        self.connect((self._aligner, 0), (self, 1))
        for channel in range(self._channels):
            self.connect((self, 1 + channel), (self._aligner, channel))
            self.connect((self._aligner, 1 + channel), (self, 2 + channel))
        for channel in range(1, self._tx_channels):
            self.connect((self._scheduler, channel), (self, 1 + self._channels + channel))
        self._pass_on(self._aligner, "async_msgs", is_input=True)
        self._pass_on(self._aligner, "health")

    def set_tx_gain_db(self, tx_gain_db: float | None) -> None:
        device.set_gain("tx_gain_db", self._sink, tx_gain_db, self._tx_channels)

    def set_rx_gain_db(self, rx_gain_db: float | None) -> None:
        device.set_gain("rx_gain_db", self._source, rx_gain_db, self._channels)

    def health(self) -> dict[str, float]:
        """The counters and levels, as the output `health` gives them.

        Keys:
            frames_sent: Bursts that were scheduled.
            frames: Frames that were passed on.
            frames_dropped: Frames that were dropped, for any cause.
            periods_skipped: Periods for which no frame was ready.
            late_bursts: Bursts that reached the radio after their time.
            underflows: Bursts that ran out of samples.
            sequence_errors: Packets that were lost on the way to the radio.
            overflows: Gaps in the received stream, or captures that were cut short.
            frames_unlocked: Frames that were dropped because the leakage was not found.
            frames_retuned: Frames that were dropped because the rate or frequency was changed.
            frames_clipped: Frames that reached full scale, which are still passed on.
            frames_unsettled: Frames that were dropped because their beams had not settled.
            peak_db: The latest frame's largest I or Q, relative to full scale.
            loop_delay_samples: The delay of range 0.
        """
        return self._aligner.health()

    def setup(self) -> dict[str, Any]:
        """The device, clock, rate and tuning: what a calibration must have been made with."""
        return dict(vars(self._setup))
