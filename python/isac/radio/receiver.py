"""The receiver: what lies between a second radio's USRP source and the link receiver."""

from typing import Any

import numpy as np
from gnuradio import gr

from ..bindings.samples import copy_samples
from ..blocks.base import CHUNK_LEN, Block, Ports
from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from ..dsp.units import to_db
from . import device
from .clock import Clock, ReceiveTime
from .health import FULL_SCALE, Health
from .tuning import Tuner

_REPORT_S = 0.2


class receiver(Block):
    """Passes on a USRP source's stream with its tags, and watches for gaps, clipping and retunes.

    It sets the rate, frequency and gain, and raises a ValueError if the USRP takes other values.
    The arguments are those of `transceiver`.
    """

    def __init__(
        self,
        waveform: Waveform,
        usrp_source: Any,
        *,
        tuned_frequency: float | None = None,
        invert_spectrum: bool = False,
        rx_gain_db: float | None = None,
    ) -> None:
        super().__init__([np.complex64], [np.complex64])
        rate = checks.instance("waveform", waveform, Waveform).sample_rate
        self._invert = bool(checks.choice("invert_spectrum", invert_spectrum, [False, True]))
        self._source = usrp_source
        self._tuner = Tuner("usrp_source", usrp_source, waveform, tuned_frequency)
        self.set_rx_gain_db(rx_gain_db)
        self._clock = Clock(usrp_source.get_clock_rate(), rate)
        self._report_len = max(round(_REPORT_S * rate), waveform.period_len)
        self._health = Health(self)
        self._reset()
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.reserve_input(device.receive_in_chunks(usrp_source, rate))
        self.reserve_output(4 * CHUNK_LEN)

    def set_rx_gain_db(self, rx_gain_db: float | None) -> None:
        device.set_gain("rx_gain_db", self._source, rx_gain_db)

    def _reset(self) -> None:
        self._time = ReceiveTime(self._clock)
        self._overflows = self._unreported = 0
        self._peak, self._is_retuned = 0.0, False

    def start(self) -> bool:
        self._reset()
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        count = min(len(inputs[0]), len(outputs[0]), self._report_len - self._unreported)
        peak = copy_samples(inputs[0][:count], outputs[0][:count], self._invert)
        self._overflows += sum(after_gap for *_, after_gap in self._time.pieces(self, count))
        self._peak = max(self._peak, peak)
        self._unreported += count
        if self._unreported == self._report_len:
            if self._peak >= FULL_SCALE:
                self.warn_once("the receiver clips, which corrupts packets: lower its gain")
            if (change := self._tuner.change()) and not self._is_retuned:
                self.logger.warn(f"{change}: what depends on that may be wrong from here on")
            self._is_retuned = bool(change)
            self._health.publish(
                {"overflows": self._overflows, "peak_db": float(to_db(self._peak**2))}
            )
            self._unreported, self._peak = 0, 0.0
        self.consume_each(count)
        return count
