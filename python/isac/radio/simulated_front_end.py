"""The settings of a simulated X410, behind the methods of gr-uhd's sink and source."""

from collections import deque
from collections.abc import Callable
from typing import Any

from gnuradio import uhd

CLOCK_RATES = (245.76e6, 250e6, 491.52e6, 500e6)
SERIAL = "simulated"
_DECIMATIONS = (*range(1, 256), *range(256, 511, 2), *range(512, 1021, 4))


def x410_clock_rate(sample_rate: float) -> float:
    """The master clock rate from which an X410 makes a sample rate, or else its default."""
    exact = (c for c in CLOCK_RATES if any(abs(r - sample_rate) < 1 for r in _sample_rates(c)))
    return next(exact, CLOCK_RATES[0])


def _sample_rates(clock_rate: float) -> list[float]:
    """The 400 MHz images have no decimator."""
    return [clock_rate / d for d in (_DECIMATIONS if clock_rate < 400e6 else (1,))]


class SimulatedSink:
    """Takes what it can of each setting and does not complain, as UHD does.

    Attributes:
        has_beams: Whether the bursts' tags steer the scene.
    """

    def __init__(self, clock_rate: float, now: Callable[[], Any], has_beams: bool = False) -> None:
        self.has_beams = has_beams
        self._clock_rate = self._sample_rate = clock_rate
        self._frequency, self._gain = 1e9, 0.0
        self._now = now

    def get_usrp_info(self, chan: int = 0) -> dict[str, str]:
        return {"mboard_id": "x410", "mboard_serial": SERIAL}

    def get_time_now(self) -> Any:
        return self._now()

    def get_clock_rate(self) -> float:
        return self._clock_rate

    def get_samp_rates(self) -> Any:
        return uhd.meta_range_t(_sample_rates(self._clock_rate)[-1], self._clock_rate)

    def set_samp_rate(self, rate: float) -> None:
        rates = _sample_rates(self._clock_rate)
        self._sample_rate = min(rates, key=lambda r: abs(1 / r - 1 / rate))

    def get_samp_rate(self) -> float:
        return self._sample_rate

    def get_freq_range(self, chan: int = 0) -> Any:
        return uhd.meta_range_t(1e6, 8e9)

    def set_center_freq(self, freq: Any, chan: int = 0) -> None:
        """Takes a frequency or a tune request."""
        self._frequency = self.get_freq_range().clip(float(freq))

    def get_center_freq(self, chan: int = 0) -> float:
        return self._frequency

    def get_gain_range(self, chan: int = 0) -> Any:
        return uhd.meta_range_t(0, 60, 1)

    def set_gain(self, gain: float, chan: int = 0) -> None:
        self._gain = self.get_gain_range().clip(gain, True)

    def get_gain(self, chan: int = 0) -> float:
        return self._gain


class SimulatedSource(SimulatedSink):
    """Also takes stream commands.

    Attributes:
        continuous: Whether it streams all the time, as it does from the start.
        captures: The commands for captures that are still to come.
        tag_due: Whether the next sample gets the time, rate and frequency tags.
    """

    def __init__(self, clock_rate: float, now: Callable[[], Any]) -> None:
        super().__init__(clock_rate, now)
        self.continuous = self.tag_due = True
        self.captures: deque[Any] = deque()

    def set_gain(self, gain: float, chan: int = 0) -> None:
        super().set_gain(gain if self._frequency > 500e6 else min(gain, 38), chan)

    def set_center_freq(self, freq: Any, chan: int = 0) -> None:
        super().set_center_freq(freq, chan)
        self.tag_due = True

    def issue_stream_cmd(self, cmd: Any) -> None:
        self.continuous = cmd.stream_mode == uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS
        if cmd.stream_mode == uhd.stream_mode_t.STREAM_MODE_NUM_SAMPS_AND_DONE:
            self.captures.append(cmd)
        self.tag_due = True

    def set_start_time(self, time: Any) -> None:
        """Has no effect: simulated time starts with the first burst."""

    def set_recv_timeout(self, timeout: float, one_packet: bool = True) -> None:
        """Has no effect: there are no packets."""

    def set_max_noutput_items(self, m: int) -> None:
        """Has no effect: no sample waits for others to arrive."""

    def set_blkd_input_timer_value(self, timer_value_ms: int) -> None:
        """Has no effect: nothing times out."""
