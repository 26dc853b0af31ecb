"""The water-filling allocator."""

from functools import partial
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.allocation import Allocation, allocate, checked_snr, subcarrier_mask
from ..dsp.allocation.averaging import ChannelAverage
from ..dsp.allocation.result import still_serves
from ..dsp.phy.alphabet import Constellation
from ..dsp.phy.waveform import Waveform
from .base import Block
from .messages import to_message, vector_of
from .trade_off_tracer import TradeOffTracer

# With more messages than this waiting, a channel is out of date before it could be answered.
_BACKLOG = 8


class waterfilling_allocator(Block):
    """Answers each channel with a power allocation, as `dsp.allocate` finds it.

    The message input `channel` takes a vector or a PDU with one value for each active subcarrier:
    the linear SNR at flat power, or a complex gain whose |h|² is that SNR. The output `power` gives
    a PDU of the figures of merit and the power, also whenever a setting changes. If channels come
    faster than they can be answered, the older ones are skipped.

    A PDU with the field `snr_db`, as a link receiver's, is a measurement. Those are averaged until
    the channel moves by 1 dB. A channel is answered with the last PDU again while no allocation
    could gain 1% of the rate, and the rate has moved by less than 5%.

    If any subcarrier gets no power, the PDU also has the mask `empty`. A link transmitter keeps
    those silent, and goes on sounding the others.

    The output `trade_off` gives the curve that alpha moves along: a dictionary with the lists
    `alpha`, `rate`, `range_std_m` and `throughput_bps`, and under `present` those four for the
    present alpha. The throughput is that of a link with the code rate "auto", and NaN if the
    waveform has no room for one. The curve is worked out beside the stream, and only when a setting
    or the channel has changed.

    The defaults shape mildly, so that a data link loses little.

    Args:
        waveform: The waveform description.
        snr: The channel until the first message: one linear SNR, or a vector as above. If it is
            given, an allocation is published at the start.
        max_isl_db: Unless it is None, it takes the place of `max_variance`.

    The other arguments are those of `dsp.allocate`.
    """

    def __init__(
        self,
        waveform: Waveform,
        alpha: float = 0.5,
        max_variance: float = 0.05,
        *,
        method: str = "exact",
        rate: str = "gaussian",
        floor: float = 0.5,
        snr: ArrayLike | None = None,
        empty: ArrayLike | None = None,
        max_isl_db: float | None = None,
        max_psl_db: float | None = None,
        main_lobe_cells: float = 1.0,
        ceiling: ArrayLike | None = None,
        constellation: str | Constellation | None = None,
    ) -> None:
        super().__init__()
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self._settings: dict[str, Any] = {}
        self._allocation: Allocation | None = None
        self._answer: Any = None
        self._average = ChannelAverage()
        self._unanswered: np.ndarray | None = None
        self._arguments: dict[str, Any] = {}
        self.announce("power")
        self.announce("trade_off", is_pdu=False)
        self._tracer: TradeOffTracer | None = None
        self._update(
            frequencies=waveform.frequencies,
            fft_len=waveform.fft_len,
            snr=None if snr is None else self._snr_of(snr),
            alpha=alpha,
            max_variance=max_variance,
            method=method,
            rate=rate,
            floor=floor,
            empty=empty,
            max_isl_db=max_isl_db,
            max_psl_db=max_psl_db,
            main_lobe_cells=main_lobe_cells,
            ceiling=ceiling,
            constellation=constellation,
        )
        self.listen("channel", self._take_channel)

    def allocation(self) -> Allocation | None:
        """The latest allocation; None before the first channel."""
        return self._allocation

    def set_alpha(self, alpha: float) -> None:
        self._update(alpha=alpha)

    def set_max_variance(self, max_variance: float) -> None:
        self._update(max_variance=max_variance)

    def set_max_isl_db(self, max_isl_db: float | None) -> None:
        self._update(max_isl_db=max_isl_db)

    def set_max_psl_db(self, max_psl_db: float | None) -> None:
        self._update(max_psl_db=max_psl_db)

    def set_main_lobe_cells(self, main_lobe_cells: float) -> None:
        self._update(main_lobe_cells=main_lobe_cells)

    def set_ceiling(self, ceiling: ArrayLike | None) -> None:
        self._update(ceiling=ceiling)

    def set_method(self, method: str) -> None:
        self._update(method=method)

    def set_rate(self, rate: str) -> None:
        self._update(rate=rate)

    def set_constellation(self, constellation: str | Constellation | None) -> None:
        self._update(constellation=constellation)

    def set_floor(self, floor: float) -> None:
        self._update(floor=floor)

    def set_snr(self, snr: ArrayLike | None) -> None:
        """Replaces the channel. None keeps the latest."""
        if snr is not None:
            self._update(snr=self._snr_of(snr))
            self._average = ChannelAverage()

    def _rewind(self) -> None:
        super()._rewind()
        self._average = ChannelAverage()

    def start(self) -> bool:
        if self.is_heard("trade_off"):
            self._tracer = TradeOffTracer(
                self.waveform, partial(self.publish, "trade_off"), self.warn_once
            )
            self._tracer.start()
        with self._changing:
            self._publish_allocation()
        return super().start()

    def stop(self) -> bool:
        if self._tracer:
            self._tracer.stop()
        return super().stop()

    def _take_channel(self, message: Any) -> None:
        try:
            snr = self._snr_of(vector_of(message))
            self._unanswered = self._average.add(snr) if _is_measured(message) else snr
        finally:  # a malformed message must not leave a skipped one as the last word
            if self._unanswered is not None and self.nmsgs(pmt.intern("channel")) <= _BACKLOG:
                snr, self._unanswered = self._unanswered, None
                self._follow(snr)

    def _follow(self, snr: np.ndarray) -> None:
        with self._changing:
            if self._allocation is not None and still_serves(self._allocation, snr):
                self._settings, self._arguments = (
                    each | {"snr": snr} for each in (self._settings, self._arguments)
                )
                self._publish_allocation(is_new=False)
                return
        self._update(snr=snr)

    def _snr_of(self, channel: ArrayLike) -> np.ndarray:
        values, count = np.asarray(channel), self.waveform.active_subcarriers
        if values.shape not in ((), (count,)):
            raise ValueError(
                f"snr must be {count} values, one for each active subcarrier, "
                f"not of shape {values.shape}"
            )
        if values.dtype.kind == "c":
            values = np.abs(values.astype(complex)) ** 2
        return checked_snr(np.broadcast_to(values, count))

    def _update(self, **changes: Any) -> None:
        """Allocates and publishes. If a change is refused, all stays as it was."""
        with self._changing:
            settings = self._settings | changes
            if changes.get("ceiling") is not None:  # the caller may go on to change its own
                settings["ceiling"] = np.array(changes["ceiling"])
            checks.number("max_variance", settings["max_variance"], 0, finite=False)
            replaced = {} if settings["max_isl_db"] is None else {"max_variance": None}
            arguments: dict[str, Any] = settings | replaced
            if settings["snr"] is None:  # a stand-in, so that bad settings are refused at once
                arguments["snr"] = np.ones(self.waveform.active_subcarriers)
                allocate(**arguments)
            else:
                self._allocation = allocate(**arguments, warm_start=self._allocation)
                self._answer = None
            self._settings, self._arguments = settings, arguments
            self._publish_allocation()

    def _publish_allocation(self, is_new: bool = True) -> None:
        if self._allocation is None:
            return
        if self._tracer:
            self._tracer.follow(self._arguments, is_urgent=is_new)
        if self.is_heard("power"):
            if self._answer is None:
                self._answer = self._message_of(self._allocation)
            self.publish("power", self._answer)

    def _message_of(self, allocation: Allocation) -> Any:
        power = allocation.power.astype(np.float32)
        fields: dict[str, Any] = allocation.figures_of_merit()
        if not power.all():
            empty = [] if self._settings["empty"] is None else self._settings["empty"]
            silent = subcarrier_mask("empty", empty, len(power))
            if self._settings["ceiling"] is not None:
                silent |= self._settings["ceiling"] == 0
            fields["empty"] = silent.view(np.uint8)
        return to_message(fields, power)


def _is_measured(message: Any) -> bool:
    fields = pmt.car(message) if pmt.is_pair(message) else pmt.PMT_NIL
    return bool(pmt.is_dict(fields) and pmt.dict_has_key(fields, pmt.intern("snr_db")))
