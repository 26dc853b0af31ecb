"""Azimuth against its bound, what the antennas gain, and their false alarms: docs/people.md.

./run python benchmarks/radar_angle.py
"""

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing, RadarMap
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from radar_trials import shaped_power

WAVEFORM = Waveform(fft_len=128, active_subcarriers=102, cp_len=32, symbols_per_frame=64)
TRIALS = 300
POWERS = {"flat": np.ones(102), "shaped": shaped_power("exact", 102)}
rng = np.random.default_rng(0)


def trial(
    antennas: int, snr_db: float | None, pfa: float = 1e-7, power: str = "flat"
) -> tuple[RadarMap, PointTarget]:
    """A point within ±60°, whose SNR is that of all antennas together."""
    antennas_m = tuple(np.arange(antennas) * SPEED_OF_LIGHT / WAVEFORM.carrier / 2)
    grid = rng.choice(dsp.constellation_points("qpsk"), (64, 102)) * np.sqrt(POWERS[power])
    sent = dsp.ofdm_modulate(WAVEFORM, grid)
    gain_db = -200 if snr_db is None else snr_db - 10 * np.log10(antennas * grid.size)
    speed = rng.uniform(2, 6) * rng.choice([-1, 1]) * WAVEFORM.velocity_resolution_mps
    target = PointTarget(rng.uniform(2, 16), speed, gain_db, 0, rng.uniform(-60, 60))
    seed = int(rng.integers(2**31))
    received = dsp.Scene(WAVEFORM, [target], noise_db=0, seed=seed, antennas_m=antennas_m).receive(
        sent
    )
    processing = Processing(WAVEFORM, antennas_m=antennas_m, clean_up=False)
    return Detector(pfa=pfa).detect(Integrator(processing).add(0, sent, received)), target


def found(result: RadarMap, target: PointTarget) -> list:
    range_m = target.range_at(result.time_s)
    return [each for each in result.objects if abs(each.range_m - range_m) < result.range_step_m]


def accuracy(antennas: int, snr_db: float, power: str) -> str:
    deviation = (2 * 10 ** (snr_db / 10) * np.var(np.pi * np.arange(antennas))) ** -0.5
    errors = []
    for result, target in (trial(antennas, snr_db, power=power) for _ in range(TRIALS)):
        bound = np.degrees(deviation / np.cos(np.radians(target.azimuth_deg)))
        for each in found(result, target)[:1]:
            error = each.azimuth_deg - target.azimuth_deg
            errors.append((error / bound, error / each.azimuth_std_deg))
    over_bound, over_stated = np.mean(np.square(errors), axis=0)
    return f"{10 * np.log10(over_bound):.2f} dB, {over_stated**0.5:.2f} stated, {len(errors)} found"


def threshold_db(antennas: int) -> float:
    """The SNR at each antenna at which half are found, by a staircase."""
    levels = [14.0]
    for _ in range(TRIALS // 2):
        levels.append(levels[-1] + (-0.25 if found(*trial(antennas, levels[-1])) else 0.25))
    return np.mean(levels[20:]) - 10 * np.log10(antennas)


def false_alarms(antennas: int, pfa: float = 2e-4) -> float:
    results = [trial(antennas, None, pfa)[0] for _ in range(TRIALS // 2)]
    return sum(len(r.targets) for r in results) / sum(pfa * r.power.size for r in results)


if __name__ == "__main__":
    for count in 1, 2, 4, 8:
        print(f"{count} antennas: half found at {threshold_db(count):.1f} dB each,", end=" ")
        print(f"{false_alarms(count):.2f} of the false alarms asked for", flush=True)
        for level, power in ((20, "flat"), (40, "flat"), (20, "shaped")) if count > 1 else ():
            print(f"  azimuth at {level} dB, {power}: {accuracy(count, level, power)}", flush=True)
