"""The allocators side by side on the paper's scenario, with the range errors that the radar makes.

A high sidelobe costs nothing by the ranging bound. But where noise lifts it over the main lobe, the
radar reports the sidelobe's range.
"""

import numpy as np

from ... import dsp
from ...dsp.ofdm import DEFAULT_BACKOFF_DB
from ...dsp.radar import Detector, Integrator, Processing
from ...dsp.units import from_db, to_db
from ..range_response import draw_range_response
from .allocation import BANDWIDTH, FREQUENCIES, channel
from .sidelobes import SUBCARRIERS
from .study import Outcome, Study, complex_noise

METHODS = {
    "flat": {"max_variance": 0},
    "two-stage": {"method": "two_stage"},
    "exact": {},
    "peak-limited": {"max_psl_db": -13.26},
}
SNRS_DB = 10, 12, 14, 16, 18, 20, 25, 30
WAVEFORM = dsp.Waveform(
    sample_rate=BANDWIDTH,
    fft_len=SUBCARRIERS,
    active_subcarriers=SUBCARRIERS,
    cp_len=64,
    symbols_per_frame=1,
)
TRIALS = 2000
RANGE_M = 4.0
# So high that the radar reports a target even where the echo is hardly above the noise.
PFA = 1e-2
_CELL_M = Processing(WAVEFORM, remove="nothing").limits.range_resolution_m
