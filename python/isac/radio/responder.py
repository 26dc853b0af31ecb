"""The responder: all that lies between a user's duplex link and its USRP."""

from typing import Any

from gnuradio import gr

from ..blocks.base import Ports
from ..blocks.hier import HierBlock
from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from . import device
from .answer_scheduler import AnswerScheduler
from .answer_times import AnswerTimes
from .clock import Clock
from .receiver import receiver
from .tuning import Tuner

# What waits between here and the link is taken from the link's lead.
_QUEUED_S = 0.025


class responder(HierBlock):
    """Sends a user's bursts at their time in the gaps between the base's, by its USRP's clock.

    Input 0 takes the bursts of a `duplex_link` whose role is "user", and input 1 the USRP source's
    stream. Output 0 goes to the USRP sink, whose length tag must be "burst_len". Output 1 is the
    received stream, and must go straight to the link, whose `isac_due` tags count its samples.

    A burst that is too late is dropped, and so is one that an overflow may have moved out of its
    gap. Both are counted on `health`, and the link sends their data again.

    It sets the rate, frequency and gains, and raises a ValueError if the USRP takes other values.

    Args:
        waveform: The base's waveform.
        usrp_sink: gr-uhd's sink.
        usrp_source: The source of the same device.
        reverse_symbols: The symbols in the user's burst, as the link has them.
        tuned_frequency: What the USRP is tuned to, in Hz: a converter's IF. None is the carrier.
        invert_spectrum: Undo a converter that mirrors the spectrum.
        tx_gain_db: The transmit gain; None is the lowest.
        rx_gain_db: The receive gain; None is the lowest.
    """

    def __init__(
        self,
        waveform: Waveform,
        usrp_sink: Any,
        usrp_source: Any,
        *,
        reverse_symbols: int = 4,
        tuned_frequency: float | None = None,
        invert_spectrum: bool = False,
        tx_gain_db: float | None = None,
        rx_gain_db: float | None = None,
    ) -> None:
        super().__init__("responder", *[gr.io_signature(2, 2, gr.sizeof_gr_complex)] * 2)
        checks.instance("waveform", waveform, Waveform)
        checks.integer("reverse_symbols", reverse_symbols, 2)
        self._sink, tuner = usrp_sink, Tuner("usrp_sink", usrp_sink, waveform, tuned_frequency)
        self._receiver = _TimingReceiver(
            waveform,
            usrp_source,
            tuned_frequency=tuned_frequency,
            invert_spectrum=invert_spectrum,
            rx_gain_db=rx_gain_db,
        )
        device.shared_serial(usrp_sink, usrp_source)
        self.set_tx_gain_db(tx_gain_db)
        clock = Clock(usrp_source.get_clock_rate(), waveform.sample_rate)
        self._receiver.times = times = AnswerTimes(waveform, reverse_symbols, clock)
        self._scheduler = AnswerScheduler(times, clock, usrp_sink, tuner, bool(invert_spectrum))
        self._receiver.set_min_output_buffer(0, round(_QUEUED_S * waveform.sample_rate))
        for port, block in enumerate((self._scheduler, self._receiver)):
            self.connect((self, port), block, (self, port))
        self.msg_connect(self._receiver, "health", self._scheduler, "reception")
        self._pass_on(self._scheduler, "health")

    def set_tx_gain_db(self, tx_gain_db: float | None) -> None:
        device.set_gain("tx_gain_db", self._sink, tx_gain_db)

    def set_rx_gain_db(self, rx_gain_db: float | None) -> None:
        self._receiver.set_rx_gain_db(rx_gain_db)

    def health(self) -> dict[str, float]:
        """The counters and levels, as the output `health` gives them five times a second.

        Keys:
            frames_sent: Bursts that went to the sink.
            late_bursts: Bursts that were dropped because their time was too near, or past.
            doubtful_bursts: Bursts that were dropped after an overflow.
            frames_retuned: Bursts that were dropped because the sink's tuning was changed.
            overflows: Gaps in the received stream.
            peak_db: The largest I or Q received lately, relative to full scale.
        """
        return self._scheduler.health()


class _TimingReceiver(receiver):
    """Tells `times` of every sample before the link can read it."""

    times: AnswerTimes

    def start(self) -> bool:
        self.times.clear()
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        count = super().process(inputs, outputs)
        if self._time.tick is not None:
            self.times.follow(self.position, self._time.tick, self._overflows)
        return count
