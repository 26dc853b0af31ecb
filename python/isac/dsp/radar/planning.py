"""From what a scene needs to a waveform and its processing."""

import math
from dataclasses import dataclass, replace

from scipy.fft import next_fast_len

from .. import checks
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity, range_from_delay
from .cpi.processing import Processing
from .cpi.settings import MAX_CELLS
from .target_model import DRONE, PERSON, VEHICLE

# The X410's rates that have a flat response.
_SAMPLE_RATES = tuple(491.52e6 / 2**n for n in range(4, -1, -1))
_OCCUPIED = 51 / 64
# The FFT is at least this many prefixes long, and a Doppler shift at most this share of its bins.
_PREFIXES, _OF_SPACING = 4, 0.1
_LEAST_FFT_LEN = 256
# A frame has room for the link's preamble, its header and some data.
_LEAST_SYMBOLS = 32
_LONGEST_FRAME = 2**22
# The velocities in a map, as the clean-up needs them.
_LEAST_ROWS = 16
# The range cells that the fastest target may cross within a map.
_MOST_MIGRATION = 4


@dataclass(frozen=True)
class _Needs:
    max_range_m: float
    max_velocity_mps: float
    range_resolution_m: float
    velocity_resolution_mps: float


# A drone's blades are left to alias.
SCENES = {
    "people": _Needs(20, PERSON.part_speed_mps, 0.8, 0.25),
    "vehicles": _Needs(150, VEHICLE.max_speed_mps, 1.6, 1.0),
    "drones": _Needs(300, DRONE.max_speed_mps, 1.6, 0.5),
}


def plan(
    scene: str = "people",
    *,
    max_range_m: float | None = None,
    max_velocity_mps: float | None = None,
    range_resolution_m: float | None = None,
    velocity_resolution_mps: float | None = None,
    maps_per_s: float = 10.0,
    carrier: float = 28e9,
    sample_rate: float | None = None,
) -> Processing:
    """The processing, with its `waveform`, that meets the wishes. Its `limits` tell how well.

    A map is either one unbroken stretch, or short frames at a steady pace, whichever has fewer
    samples. The frames can carry data. A ValueError names a wish that cannot be met.

    Args:
        scene: "people", "vehicles" or "drones". It stands in for each of the next four left out.
        max_range_m: The prefix and the map reach this far.
        max_velocity_mps: No speed up to this aliases.
        range_resolution_m: The coarsest that will do. With a `sample_rate` it has no default.
        velocity_resolution_mps: Likewise.
        maps_per_s: There are fewer if the velocity resolution takes longer.
        carrier: On the air, in Hz.
        sample_rate: None takes the lowest of the X410's that gives the range resolution.
    """
    wishes = {
        "max_range_m": max_range_m,
        "max_velocity_mps": max_velocity_mps,
        "range_resolution_m": range_resolution_m,
        "velocity_resolution_mps": velocity_resolution_mps,
    }
    stated = {name: checks.positive(name, v) for name, v in wishes.items() if v is not None}
    needs = replace(SCENES[checks.choice("scene", scene, SCENES)], **stated)
    finest_mps = min(needs.velocity_resolution_mps, 2 * needs.max_velocity_mps / _LEAST_ROWS)
    needs = replace(needs, velocity_resolution_mps=finest_mps)
    rates = _SAMPLE_RATES
    if sample_rate is not None:
        rates = (checks.positive("sample_rate", sample_rate),)
        needs = replace(needs, range_resolution_m=range_resolution_m or math.inf)
    symbol = _symbol(needs, rates, checks.positive("carrier", carrier))
    return _timed(needs, symbol, 1 / checks.positive("maps_per_s", maps_per_s))


def _symbol(needs: _Needs, rates: tuple[float, ...], carrier: float) -> Waveform:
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
    if doppler > _OF_SPACING * rate / fft_len or fft_len * _LEAST_SYMBOLS > MAX_CELLS:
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


def _timed(needs: _Needs, symbol: Waveform, refresh_s: float) -> Processing:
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
    groups = next_fast_len(math.ceil(symbols / frames / _LEAST_SYMBOLS), real=True)
    long = replace(symbol, symbols_per_frame=groups * _LEAST_SYMBOLS)
    short = replace(symbol, symbols_per_frame=_LEAST_SYMBOLS)
    has_gaps = frames == 1 and refresh_s > long.frame_duration_s
    long_duty = long.frame_duration_s / refresh_s if has_gaps else 1
    if short.frame_duration_s / pace_s > min(long_duty, 0.5):
        waveform = replace(long, frame_period_s=refresh_s * has_gaps)
    else:
        map_s = max(least_s, min(refresh_s, cell_s))
        frames = next_fast_len(math.ceil(map_s / pace_s * (1 + 1e-3)), real=True)
        period_len = 4 * math.ceil(map_s / frames * rate / 4)  # a USRP times bursts in fours
        waveform = replace(short, frame_period_s=period_len / rate)
    return Processing(
        waveform,
        frames=frames,
        max_range_m=needs.max_range_m,
        max_velocity_mps=needs.max_velocity_mps,
    )
