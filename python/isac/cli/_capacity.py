"""What this computer's processor can hold, by a short trial."""

import time
from dataclasses import replace

import numpy as np

from ..bindings import THREADS
from ..dsp.phy.ofdm import FrameModulator
from ..dsp.radar import Detector, Integrator, Measurement, Processing
from ..dsp.radar.cpi.measurement import measurement_len
from ..dsp.simulation import Room, Walker
from ..dsp.simulation.scene import Scene

# A longer map is tried in part. The first of the runs learns the radio's faults.
_MOST_SAMPLES, _FEWEST_FRAMES, _RUNS = 6_000_000, 4, 4
# The rest is left to the radio's driver, the display and the link.
_SHARE = 0.5


def radar_rate(processing: Processing) -> float | None:
    """The samples a second that source, radar and detector take, with a walker in a room.

    None if the frames are too long to try.
    """
    waveform = processing.waveform
    frames = min(processing.frames, _MOST_SAMPLES // waveform.frame_len)
    if frames < min(processing.frames, _FEWEST_FRAMES):
        return None
    cpi, modulator = replace(processing, frames=frames), FrameModulator(waveform)
    sent = np.empty((frames, waveform.frame_len), np.complex64)
    size = -(-frames * waveform.symbols_per_frame * waveform.active_subcarriers // 4)
    bits = np.random.default_rng(0).integers(0, 256, size, np.uint8)
    modulator.modulate_bits(bits, "qpsk", sent.ravel())
    scene = Scene(waveform, [Walker([(0, 5), (0, 9)]), Room()], impairments="x410")
    received, floats = scene.receive_frames(sent), np.empty(measurement_len(cpi), np.float32)
    integrator, times_s = Integrator(cpi), []
    for run in range(_RUNS):
        began_s = time.perf_counter()
        modulator.modulate_bits(bits, "qpsk", sent.ravel())
        integrator.add_run(run * frames, sent, received, floats)
        Detector().detect(Measurement(cpi, floats))
        times_s.append(time.perf_counter() - began_s)
    return sent.size / min(times_s)


def duty_cycle(rate: float, sample_rate: float) -> float:
    """The share of the time that frames may fill, for a radar that takes `rate`."""
    return min(_SHARE * rate / sample_rate, 1.0)


def described(rate: float, sample_rate: float) -> str:
    return (
        f"the radar takes about {rate / 1e6:.0f} MS/s here, on {THREADS} "
        f"thread{'s' * (THREADS > 1)}. With half left for the rest, a duty cycle of "
        f"{duty_cycle(rate, sample_rate):.0%} fits at {sample_rate / 1e6:g} MS/s"
    )
