"""What a line of antennas hears, written straight from the formulas with NumPy alone."""

import numpy as np
from gnuradio import isac
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from harness import complex_noise
from radar_echoes import C, echoes, frames_of, grids

# Cells of 0.75 m by 13 m/s, from very few samples.
TINY = isac.Waveform(
    sample_rate=256e6,
    carrier=1e12,
    fft_len=64,
    active_subcarriers=50,
    cp_len=24,
    symbols_per_frame=32,
)
# One symbol each half millisecond, and 100 of them in a map: 0.107 m/s, up to ±5.35 m/s.
PULSES = isac.Waveform(
    fft_len=128, active_subcarriers=102, cp_len=32, symbols_per_frame=1, frame_period_s=5e-4
)


def line(waveform, count, spacing=0.5):
    """The positions in metres, for a spacing in wavelengths."""
    return tuple(spacing * C / waveform.carrier * np.arange(count))


def phasors(waveform, antennas_m, azimuth_deg):
    sines = np.sin(np.radians(azimuth_deg))
    return np.exp(2j * np.pi * np.multiply.outer(antennas_m, sines) * waveform.carrier / C)


def heard(rng, waveform, antennas_m, sources, scheme="ofdm"):
    """A frame as sent, and as [antenna, sample]. `sources` holds (Target, azimuth, phase).

    A target's SNR is that of all antennas together.
    """
    grid = grids(rng, waveform, 1, scheme)
    received = complex_noise(rng, len(antennas_m), waveform.frame_len).astype(complex)
    for target, azimuth_deg, phase in sources:
        gains = phasors(waveform, antennas_m, azimuth_deg) * np.exp(1j * phase)
        received += gains[:, None] * echoes(waveform, grid, [target]) / np.sqrt(len(antennas_m))
    return frames_of(waveform, grid)[0], received


def detected(waveform, antennas_m, sent, received, detector=None, **settings):
    integrator = Integrator(Processing(waveform, antennas_m=antennas_m, **settings))
    return (detector or Detector()).detect(integrator.add(0, sent, received))


def pedestrian(x_m, y_m, vx_mps, vy_mps, cycle_s=1.1, snr_db=50):
    """A torso, two legs and two arms, which swing as sines. It is not the simulator's walker.

    Returns a function from times [row] to places [row, part] and amplitudes [part].
    """
    velocity = complex(vx_mps, vy_mps)
    swings = np.array([0, 1, -1, 0.5, -0.5]) * velocity * cycle_s / (2 * np.pi)
    sides = np.array([0, 0.1j, -0.1j, -0.2j, 0.2j]) * velocity / abs(velocity)
    amplitudes = np.sqrt(10 ** (snr_db / 10) * np.array([0.6, 0.12, 0.12, 0.08, 0.08]))

    def parts(t):
        limbs = swings * np.sin(2 * np.pi * t[:, None] / cycle_s)
        return complex(x_m, y_m) + velocity * t[:, None] + sides + limbs, amplitudes

    return parts


def pulse_maps(rng, bodies, maps, antennas=1, frames=100, spacing=1, power=1.0):
    """Measurements of PULSES in unit noise, one for every `spacing` map durations."""
    antennas_m = line(PULSES, antennas)
    integrator = Integrator(Processing(PULSES, frames=frames, antennas_m=antennas_m))
    for index in range(maps):
        numbers = index * spacing * frames + np.arange(frames)
        channel = np.zeros((antennas, frames, 102), complex)
        for body in bodies:
            places, amplitudes = body(numbers / PULSES.frame_rate)
            frequencies = PULSES.carrier + PULSES.frequencies
            paths = np.exp(-4j * np.pi * abs(places)[..., None] * frequencies / C)
            gains = phasors(PULSES, antennas_m, np.degrees(np.angle(1j / places))) * amplitudes
            channel += np.einsum("arp,rpk->ark", gains, paths) / np.sqrt(channel.size)
        grid = grids(rng, PULSES, frames, power=power)
        received = np.array([frames_of(PULSES, grid * each[:, None]) for each in channel])
        received += complex_noise(rng, *received.shape)
        *_, measurement = map(
            integrator.add, numbers, frames_of(PULSES, grid), received.swapaxes(0, 1)
        )
        yield measurement
