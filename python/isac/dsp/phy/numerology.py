"""From what a radar must see to a waveform, and the frames of it that make one map."""

import math
from dataclasses import dataclass, replace

from scipy.fft import next_fast_len

from ..units import delay_from_range, doppler_from_velocity, range_from_delay
from .waveform import Waveform

# The X410's rates that have a flat response.
_SAMPLE_RATES = tuple(491.52e6 / 2**n for n in range(4, -1, -1))
_OCCUPIED = 51 / 64
# The FFT is at least this many prefixes long, and a Doppler shift at most this share of its bins.
_PREFIXES, _OF_SPACING = 4, 0.1
_LEAST_FFT_LEN = 256
# A frame has room for the link's preamble, its header and some data.
_LEAST_SYMBOLS = 32
_LONGEST_FRAME, _LONGEST_MAP = 2**22, 2**25
# The velocities in a map, as the clean-up needs them.
_LEAST_ROWS = 16
# The range cells that the fastest target may cross within a map.
_MOST_MIGRATION = 4


@dataclass(frozen=True)
class Needs:
    max_range_m: float
    max_velocity_mps: float
    range_resolution_m: float
    velocity_resolution_mps: float


def waveform_for(
    needs: Needs, carrier: float, sample_rate: float | None, refresh_s: float
) -> tuple[Waveform, int]:
    """It, and the frames in a map. A ValueError names a need that cannot be met."""
    finest_mps = min(needs.velocity_resolution_mps, 2 * needs.max_velocity_mps / _LEAST_ROWS)
    needs = replace(needs, velocity_resolution_mps=finest_mps)
    rates = _SAMPLE_RATES if sample_rate is None else (sample_rate,)
    return _timed(needs, _symbol(needs, rates, carrier), refresh_s)


def _symbol(needs: Needs, rates: tuple[float, ...], carrier: float) -> Waveform:
    """A waveform of one symbol."""
    rate = next((r for r in rates if _resolution_m(r) <= needs.range_resolution_m), None)
    if rate is None:
        raise ValueError(
            f"range_resolution_m of {needs.range_resolution_m:g} cannot be met: "
            f"{rates[-1] / 1e6:g} MS/s resolve {_resolution_m(rates[-1]):.3g} m"
        )
    # The FFT window starts a sixteenth of the prefix early.
    cp_len = 16 * math.ceil(delay_from_range(needs.max_range_m) * rate / 15)
    fft_len = max(2 ** math.ceil(math.log2(_PREFIXES * cp_len)), _LEAST_FFT_LEN)
    doppler = abs(doppler_from_velocity(needs.max_velocity_mps, carrier))
    if doppler > _OF_SPACING * rate / fft_len or fft_len * _LEAST_SYMBOLS > _LONGEST_MAP:
        raise ValueError(
            f"max_range_m of {needs.max_range_m:g} and max_velocity_mps of "
            f"{needs.max_velocity_mps:g} cannot both be met: the range needs subcarriers "
            f"{rate / fft_len:.3g} Hz apart, which a Doppler shift of {doppler:.3g} Hz would mix. "
            "Lower one of them, or the carrier"
        )
    return Waveform(
        sample_rate=rate,
        carrier=carrier,
        fft_len=fft_len,
        active_subcarriers=round(_OCCUPIED * fft_len),
        cp_len=cp_len,
        symbols_per_frame=1,
    )


def _resolution_m(sample_rate: float) -> float:
    return range_from_delay(1 / (_OCCUPIED * sample_rate))


def _timed(needs: Needs, symbol: Waveform, refresh_s: float) -> tuple[Waveform, int]:
    def seconds(velocity_mps: float) -> float:
        """A cycle of its Doppler shift."""
        return 1 / abs(doppler_from_velocity(velocity_mps, symbol.carrier))

    least_s, cell_s = (
        seconds(needs.velocity_resolution_mps),
        symbol.range_resolution_m / needs.max_velocity_mps,
    )
    if least_s > _MOST_MIGRATION * cell_s:
        raise ValueError(
            f"velocity_resolution_mps of {needs.velocity_resolution_mps:g} cannot be met: it takes "
            f"{least_s:.3g} s, in which a target at {needs.max_velocity_mps:g} m/s crosses "
            f"{least_s / cell_s:.1f} range cells. Ask for {_MOST_MIGRATION} at most, by a coarser "
            "resolution of either kind, a lower max_velocity_mps or a higher carrier"
        )
    rate, pace_s = symbol.sample_rate, seconds(2 * needs.max_velocity_mps)
    symbols = max(math.ceil(least_s / symbol.frame_duration_s), _LEAST_SYMBOLS)
    frames = math.ceil(symbols * symbol.frame_len / _LONGEST_FRAME)
    # Short frames fill the time from map to map, so that a slow pace needs one long frame.
    is_slow = refresh_s > max(least_s, cell_s * (_MOST_MIGRATION if frames > 1 else 1))
    if is_slow and symbols * symbol.frame_len <= _LONGEST_MAP:
        frames = 1
    groups = next_fast_len(math.ceil(symbols / frames / _LEAST_SYMBOLS), real=True)
    long = replace(symbol, symbols_per_frame=groups * _LEAST_SYMBOLS)
    short = replace(symbol, symbols_per_frame=_LEAST_SYMBOLS)
    has_gaps = frames == 1 and refresh_s > long.frame_duration_s
    long_duty = long.frame_duration_s / refresh_s if has_gaps else 1
    if (is_slow and has_gaps) or short.frame_duration_s / pace_s > min(long_duty, 0.5):
        waveform = replace(long, frame_period_s=refresh_s * has_gaps)
    else:
        map_s = max(least_s, min(refresh_s, _MOST_MIGRATION * cell_s))
        frames = next_fast_len(math.ceil(map_s / pace_s * (1 + 1e-3)), real=True)
        period_len = 4 * math.ceil(map_s / frames * rate / 4)  # a USRP times bursts in fours
        waveform = replace(short, frame_period_s=period_len / rate)
    return waveform, frames
