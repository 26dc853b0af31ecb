"""The choice of a superframe's constellations and code rate."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from ....phy.waveform import Waveform
from ....units import from_db
from ... import planner
from ...adaptation import choose_rate
from ...channel.report import LinkReport
from ...fec.rates import CODE_RATES, threshold_db
from ...loading import AUTO, Modulation, choose_bits
from .header import LEAST_POWER, QPSK_BITS
from .layout import Layout, bursts_in_superframe, layout_for
from .plan import Plan

# Enough to see a subcarrier recover, and too little for data.
_SOUNDING_POWER = 0.8 * LEAST_POWER
# A slot's pilots need this energy over the noise to be heard and to give its phase and timing.
_SLOT_SNR = 40
# What a receiver typically asks for in a steady channel.
_USUAL_MARGIN_DB = 0.5


class Planner(planner.Planner[Plan]):
    """Counts superframes as its frames."""

    def __init__(
        self, waveform: Waveform, code_rate: float | str, modulation: Modulation, reverse: bool
    ) -> None:
        if waveform.scheme != "ofdm" and modulation.constellation != "qpsk":
            raise ValueError(
                f"constellation must be 'qpsk' with OTFS, not {modulation.constellation!r}: its "
                "detector knows no other. Use OFDM for QAM"
            )
        self._layout = layout_for(waveform, reverse)
        self._modulation = modulation
        self._bits = modulation.fixed_bits(waveform.active_subcarriers)
        rates = _offered_rates(self._layout)
        # QAM goes on to lower rates, down to the same data bits in a symbol.
        least = rates[-1] * QPSK_BITS / int(self._bits[0])
        rates += tuple(rate for rate in CODE_RATES if least <= rate < rates[-1])
        super().__init__(waveform, code_rate, rates)
        self._is_adaptive |= modulation.constellation == AUTO

    def _choose(
        self, power: np.ndarray, sounded: np.ndarray, report: LinkReport | None
    ) -> tuple[Fraction, Callable[[Fraction], Plan]]:
        layout, modulation, power = self._layout, self._modulation, _as_sent(power, sounded)
        bits, best, head_rate = modulation.fixed_bits(len(power)), self._rates[-1], CODE_RATES[0]
        if report:
            carrying = power * (power > LEAST_POWER)
            rate_among = partial(choose_rate, layout.waveform, layout.shape[0])
            if modulation.constellation == AUTO:
                snr = report.snr * carrying * from_db(-report.margin_db)
                limit = modulation.max_noise_rise_db
                bits = self._bits = choose_bits(snr, carrying, self._rates, limit, self._bits)
            if bits.min() < bits.max():  # the data may then lean on subcarriers that are few
                head_rate = rate_among(_offered_rates(layout), report, carrying)
            best = rate_among(self._rates, report, carrying, bits)
        return best, partial(_plan_for, layout, power.tobytes(), bits.tobytes(), head_rate)


@lru_cache(maxsize=8)
def _plan_for(
    layout: Layout, power: bytes, bits: bytes, head_rate: Fraction, rate: Fraction
) -> Plan:
    """Most reports change neither the rate nor the allocation."""
    head_rate = max(min(head_rate, rate), _offered_rates(layout)[-1])
    return Plan(layout, rate, np.frombuffer(power), np.frombuffer(bits, np.uint8), head_rate)


def _as_sent(power: np.ndarray, sounded: np.ndarray) -> np.ndarray:
    power = power.astype(float) + _SOUNDING_POWER * (sounded & (power == 0))
    return power / power.mean()


@lru_cache(maxsize=16)
def _offered_rates(layout: Layout) -> tuple[Fraction, ...]:
    """For QPSK, from the highest down. Few subcarriers lack the lowest."""
    _, symbols, count = layout.shape
    flat = np.ones(count), np.full(count, QPSK_BITS, np.uint8)
    heard = [rate for rate in CODE_RATES if count * from_db(threshold_db(rate)) >= _SLOT_SNR]
    if not (rates := [rate for rate in heard if Plan(layout, rate, *flat, rate).capacity]):
        raise ValueError(
            f"{symbols} symbols of {count} subcarriers leave no room for data at this frame "
            "period: give the frame more of either"
        )
    return tuple(rates)


def expected_throughput_bps(waveform: Waveform, snr: np.ndarray, power: np.ndarray) -> float:
    """What the adaptive link carries at each subcarrier's linear `snr` at flat power."""
    chooser = Planner(waveform, AUTO, Modulation(), reverse=False)
    chooser.adapt(LinkReport(snr, _USUAL_MARGIN_DB))
    capacity = chooser.plan(power, np.ones(len(power), bool)).capacity
    return 8 * capacity * waveform.frame_rate / bursts_in_superframe(waveform)
