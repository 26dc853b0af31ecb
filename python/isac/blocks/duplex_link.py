"""One end of a two-way link."""

from dataclasses import replace
from functools import partial
from typing import Any

from gnuradio import gr

from ..dsp import checks
from ..dsp.link.arq.pacing import InTheGaps, Lockstep, Pacing
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB
from ..dsp.phy.waveform import Waveform
from .duplex_halves import End, ReceivingHalf, TransmittingHalf
from .hier import HierBlock
from .transmitter import Power

ROLES = "base", "user"
# In a simulation, the base may send this many superframes beyond what it has received. With fewer,
# the blocks around the ring would take turns instead of working side by side.
_BASE_AHEAD = 2


class duplex_link(HierBlock):
    """One end of a two-way link, which delivers each datagram once and in order.

    The base sends `waveform`, and the user answers in its gaps. Both directions carry datagrams,
    the acknowledgements of a selective-repeat ARQ, and the channel reports that set the code rate.
    The stream input takes what this end receives. The output gives tagged bursts without gaps.

    Its message inputs:
        pdus: Datagrams of up to 65,535 bytes. While a second's worth waits, further ones are
            dropped, counted and logged.
        power: The allocation, from the next superframe on.

    Its message outputs:
        pdus: The far end's datagrams.
        report: The far end's report on what this end sends, for an allocator's `channel`.
        beam_report: At the base, for a `beam_scheduler`: how strong the user found each burst.
        status, channel, symbols: As a link receiver's. For the first, see `status()`.

    Args:
        waveform: The base's waveform, at both ends.
        role: "base" or "user".
        simulated: The input is the far end's output, without gaps, as from a scene simulator. The
            ends then keep in step, and a run repeats. Otherwise it is a radio's whole stream.
        code_rate: A number, or "auto" to follow the far end's reports.
        constellation: Of what this end sends: "qpsk" or, with OFDM, "16qam", "64qam", "256qam" or
            "auto", as for a link transmitter.
        max_noise_rise_db: What "auto" may cost the radar, as for a link transmitter.
        reverse_symbols: The symbols in the user's burst, the same at both ends.
        full_buffer: Fill spare room with test traffic, which counts in the throughput, and never
            comes out of `pdus`.
        backoff_db: How far the mean power lies below full scale.
        frames: The base ends after this many bursts; 0 never ends. A user ends with its input.
        max_frame_rate: For a simulation that is watched, the most bursts that the base sends in a
            second; 0 for no limit.
        lead_s: A user on a radio makes its bursts about this long before they are due. It sends
            only while it is locked. Each burst's tag `isac_due` gives the index in the input
            stream at which it is to leave.

    Attributes:
        reverse_waveform: What the user sends.
    """

    def __init__(
        self,
        waveform: Waveform,
        role: str,
        *,
        simulated: bool = False,
        code_rate: float | str = "auto",
        constellation: str = "qpsk",
        max_noise_rise_db: float | None = None,
        reverse_symbols: int = 4,
        full_buffer: bool = False,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        frames: int = 0,
        max_frame_rate: float = 0.0,
        lead_s: float = 0.1,
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self.reverse_waveform = reverse = _reverse_of(waveform, reverse_symbols, simulated)
        is_base = checks.choice("role", role, ROLES) == "base"
        checks.number("lead_s", lead_s, 0, 1)
        for name, switch in ("simulated", simulated), ("full_buffer", full_buffer):
            checks.choice(name, switch, [False, True])
        if frames and not is_base:
            raise ValueError(
                f"frames must be 0 for a user, which ends with its input, not {frames}"
            )
        sent, received = (waveform, reverse) if is_base else (reverse, waveform)
        self._is_base, end = is_base, End(is_base, simulated)
        self._transmitter = transmitter = TransmittingHalf(
            sent,
            end,
            full_buffer,
            code_rate=code_rate,
            constellation=constellation,
            max_noise_rise_db=max_noise_rise_db,
            backoff_db=backoff_db,
            frames=frames,
        )
        self.set_max_frame_rate(max_frame_rate)
        pacing: Any = Pacing
        if simulated:
            pacing = partial(
                Lockstep, received.frame_len, transmitter.bursts, is_base * _BASE_AHEAD
            )
        elif not is_base:
            pacing = partial(InTheGaps, waveform, reverse, transmitter.bursts, lead_s)
        self._receiver = receiver = ReceivingHalf(received, end, transmitter, pacing)

        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("duplex_link", stream, stream)
        self.connect(self, receiver)
        self.connect(transmitter, self)
        for port in "pdus", "power":
            self._pass_on(transmitter, port, is_input=True)
        self._pass_on(transmitter, "report")
        for port in "pdus", "status", "channel", "symbols", "beam_report":
            self._pass_on(receiver, port)

    def send(self, datagram: bytes) -> bool:
        """Queues a datagram, even before the flowgraph starts. False means that it was dropped."""
        return self._transmitter.send(datagram)

    def status(self) -> dict[str, Any]:
        """A link receiver's status, of what this end receives, with these the same at both ends:

        `throughput_bps` is what the user got in the last second of signal, and
        `reverse_throughput_bps` what the base got. `datagrams_dropped` and `retransmissions` are
        the sums of both ends'.
        """
        return self._receiver.status()

    def totals(self) -> dict[str, float]:
        """This end's counts since the run began.

        `datagrams_sent` were accepted, of which `datagrams_pending` are not yet acknowledged, and
        `datagrams_dropped` were not. `retransmissions` counts segments. `datagrams_delivered` came
        out here. `bytes_delivered`, which includes test traffic, took `duration_s` of signal.
        """
        sender, receiver = self._transmitter.sender, self._receiver.receiver
        return {
            "datagrams_sent": sender.accepted,
            "datagrams_pending": sender.accepted - sender.acknowledged,
            "datagrams_dropped": sender.dropped,
            "retransmissions": sender.retransmissions,
            "datagrams_delivered": receiver.datagrams,
            "bytes_delivered": receiver.delivered,
            "duration_s": self._receiver.duration_s(),
        }

    def set_power(self, power: Power) -> None:
        self._transmitter.set_power(power)

    def set_code_rate(self, code_rate: float | str) -> None:
        self._transmitter.set_code_rate(code_rate)

    def set_constellation(self, constellation: str) -> None:
        self._transmitter.set_constellation(constellation)

    def set_max_noise_rise_db(self, max_noise_rise_db: float | None) -> None:
        self._transmitter.set_max_noise_rise_db(max_noise_rise_db)

    def set_backoff_db(self, backoff_db: float) -> None:
        self._transmitter.set_backoff_db(backoff_db)

    def set_max_frame_rate(self, max_frame_rate: float) -> None:
        if max_frame_rate and not self._is_base:
            raise ValueError(
                f"max_frame_rate must be 0 for a user, which the base paces, not {max_frame_rate}"
            )
        self._transmitter.set_max_frame_rate(max_frame_rate)


def _reverse_of(waveform: Waveform, symbols: int, simulated: bool) -> Waveform:
    """A simulated reverse link has a channel of its own, so it need not fit the gap."""
    checks.integer("reverse_symbols", symbols, 2)
    room = waveform.period_len - (0 if simulated else waveform.frame_len)
    if symbols * waveform.symbol_len > room:
        raise ValueError(
            f"the user's burst of {symbols} symbols does not fit: there is room for "
            f"{room // waveform.symbol_len}. Lower reverse_symbols, or lengthen the frame period"
        )
    period_s = waveform.frame_period_s or waveform.frame_duration_s
    return replace(waveform, symbols_per_frame=symbols, frame_period_s=period_s)
