"""Setting a USRP's rate and frequency, and noticing when something else changes them."""

import math
from typing import Any

from gnuradio import uhd

from ..dsp import checks
from ..dsp.phy.waveform import Waveform

# What a synthesizer may miss a frequency by, in Hz and as a share. A UBX's steps are 12 kHz.
_MAX_REMAINDER, _MAX_REMAINDER_SHARE = 25e3, 1e-3
# Frequencies that differ by less than this many Hz are the same to any map.
SAME_FREQUENCY = 1e-3
# With its DSP, UHD tunes to within this many Hz.
_DSP_STEP = 0.1


class Tuner:
    """Tunes a sink or source with the DSP's frequency at 0, and reads every value back.

    By default UHD leaves what the synthesizer misses to the DUC and DDC. Their phase restarts with
    each burst, so the receiver's would run on and the transmitter's would not.

    Attributes:
        frequency: The one that was asked for.
        actual: Each channel's, as its synthesizer has it.
    """

    def __init__(
        self,
        name: str,
        usrp: Any,
        waveform: Waveform,
        tuned_frequency: float | None,
        channels: int = 1,
    ) -> None:
        self._name, self._usrp, self.frequency = name, usrp, waveform.carrier
        if tuned_frequency is not None:
            self.frequency = checks.positive("tuned_frequency", tuned_frequency)
        if not hasattr(usrp, "get_samp_rates"):
            raise ValueError(f"{name} must be a block of gr-uhd, or its like of a simulated_usrp")
        if (ports := channels_of(usrp)) < channels:
            raise ValueError(f"rx_channels is {channels}, but {name} has only {ports}")
        self._rate = _set_rate(usrp, waveform.sample_rate)
        self.actual = [self._tune(channel) for channel in range(channels)]

    def _tune(self, channel: int) -> float:
        usrp, frequency = self._usrp, self.frequency
        request = uhd.tune_request_t(frequency)
        request.dsp_freq_policy, request.dsp_freq = uhd.tune_request_t.POLICY_MANUAL, 0.0
        usrp.set_center_freq(request, channel)
        actual = usrp.get_center_freq(channel)
        if abs(actual - frequency) > min(_MAX_REMAINDER, _MAX_REMAINDER_SHARE * frequency):
            span = usrp.get_freq_range(channel)
            raise ValueError(
                f"the USRP turned a frequency of {frequency / 1e6:.10g} MHz into "
                f"{actual / 1e6:.10g}. It tunes from {span.start() / 1e6:.6g} to "
                f"{span.stop() / 1e6:.6g} MHz; behind a converter, set tuned_frequency to the "
                "converter's IF"
            )
        return actual

    def change(self) -> str:
        """What has been changed since, in words; empty if nothing has.

        It must be asked: a sink gives no tags, nor does a source that is retuned by a message. If
        the right frequency has been set again in UHD's own way, the DSP is put back to 0.
        """
        if not math.isclose(rate := self._usrp.get_samp_rate(), self._rate, rel_tol=1e-8):
            return f"{self._name} was set to {rate / 1e6:.10g} MS/s, not {self._rate / 1e6:.10g}"
        for channel, tuned in enumerate(self.actual):
            if abs((now := self._usrp.get_center_freq(channel)) - tuned) > SAME_FREQUENCY:
                if abs(now - self.frequency) < _DSP_STEP:
                    self.actual[channel] = self._tune(channel)
                    return f"{self._name} was tuned again"
                return (
                    f"{self._name} was retuned to {now / 1e6:.10g} MHz, and the flowgraph is made "
                    f"for {self.frequency / 1e6:.10g}"
                )
        return ""


def channels_of(usrp: Any) -> int:
    """Those of a sink or a source."""
    if not hasattr(usrp, "detail"):
        return 1
    return max(usrp.input_signature().max_streams(), usrp.output_signature().max_streams())


def _set_rate(usrp: Any, sample_rate: float) -> float:
    usrp.set_samp_rate(sample_rate)
    if not math.isclose(actual := usrp.get_samp_rate(), sample_rate, rel_tol=1e-8):
        clock_rate, span = usrp.get_clock_rate(), usrp.get_samp_rates()
        halved = {clock_rate / 2**k for k in range(4)}
        rates = sorted({actual} | {r for r in halved if span.start() <= r <= span.stop()})
        raise ValueError(
            f"the USRP turned a sample_rate of {sample_rate / 1e6:.10g} MS/s into "
            f"{actual / 1e6:.10g}. With its clock of {clock_rate / 1e6:.10g} MHz these would work: "
            f"{', '.join(f'{rate / 1e6:.10g}' for rate in rates)} MS/s"
        )
    return actual
