"""People seen through one scanned chain, and a textbook's way to find them in the same scans."""

from collections.abc import Iterator, Sequence

import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from gnuradio.isac.dsp.radar import Measurement, Processing
from gnuradio.isac.dsp.radar.cpi.measurement import measurement_len
from gnuradio.isac.dsp.radar.cpi.turn_integrator import TurnIntegrator, frames_in_map, in_turns
from gnuradio.isac.dsp.simulation import Antenna, Room
from gnuradio.isac.dsp.simulation.bodies import Body
from people_trials import SITES
from scipy.ndimage import maximum_filter

# The band of the other scripts' room, in bursts that are fast enough for ±5.2 m/s.
BURSTS = dsp.Waveform(
    fft_len=128, active_subcarriers=102, cp_len=32, symbols_per_frame=4, frame_period_s=1 / 1950
)
CODEBOOK = dsp.Codebook.of_array(range(-45, 46, 5), 8)
SCHEDULE = dsp.BeamSchedule(CODEBOOK, CODEBOOK, dwell=16, user_bursts=4)
# A textbook's peak stands this far over the median, and within the second of its range's highest.
_OVER_MEDIAN, _OVER_SIDELOBES = 100, 0.01


def scans(
    bodies: Sequence[Body], seed: int, count: int, site: str | None = None
) -> Iterator[Measurement]:
    """By the X410 preset among 300 reflectors. In a `site` there are bounces and shadows."""
    targets, radio = [*bodies, Room(min_range_m=3, seed=seed)], ["x410", Antenna()]
    targets += [SITES[site]] if site else []
    world = dsp.Scene(BURSTS, targets, seed=seed, impairments=radio, beams=SCHEDULE)
    one = Processing(BURSTS, remove="nothing")
    cpi = in_turns(one, SCHEDULE, frames=1, remove="static", max_velocity_mps=5)
    integrator, rng = TurnIntegrator(cpi), np.random.default_rng(seed)
    sent = np.empty((frames_in_map(cpi), BURSTS.frame_len), np.complex64)
    bits = rng.bytes(len(sent) * BURSTS.symbols_per_frame * BURSTS.active_subcarriers // 4)
    FrameModulator(BURSTS).modulate_bits(np.frombuffer(bits, np.uint8), "qpsk", sent.ravel())
    for first in range(0, count * len(sent), len(sent)):
        floats = np.empty(measurement_len(cpi), np.float32)
        integrator.add_run(first, sent, world.receive_frames(sent, first), floats)
        yield Measurement(cpi, floats)


def strongest_beams(measurement: Measurement) -> np.ndarray:
    """The places of the peaks of the range-azimuth image, each at its beam's direction."""
    image = measurement.beam_maps.sum(axis=1)
    is_peak = (image == maximum_filter(image, 3)) & (image > _OVER_MEDIAN * np.median(image))
    beams, columns = np.nonzero(is_peak & (image > _OVER_SIDELOBES * image.max(axis=0)))
    azimuths = np.radians(CODEBOOK.directions_deg)[beams]
    return measurement.ranges_m[columns, None] * np.c_[np.sin(azimuths), np.cos(azimuths)]
