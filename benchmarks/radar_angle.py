"""Azimuth against its bound, what the antennas gain, and their false alarms: docs/people.md.

./run python benchmarks/radar_angle.py
"""

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp, run_study
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing, RadarMap
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from radar_trials import shaped_power

WAVEFORM = Waveform(fft_len=128, active_subcarriers=102, cp_len=32, symbols_per_frame=64)
TRIALS, ANTENNAS = 300, (1, 2, 4, 8)
POWERS = {"flat": np.ones(102), "shaped": shaped_power("exact", 102)}


def sensed(
    rng: np.random.Generator,
    antennas: int,
    snr_db: float | None,
    pfa: float = 1e-7,
    power: str = "flat",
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


def accuracy(rng: np.random.Generator, antennas: int, snr_db: float, power: str) -> dict:
    result, target = sensed(rng, antennas, snr_db, power=power)
    deviation = (2 * 10 ** (snr_db / 10) * np.var(np.pi * np.arange(antennas))) ** -0.5
    bound = np.degrees(deviation / np.cos(np.radians(target.azimuth_deg)))
    hit = next(iter(found(result, target)), None)
    return {
        "found": hit is not None,
        "error / bound": hit and (hit.azimuth_deg - target.azimuth_deg) / bound,
        "error / stated": hit and (hit.azimuth_deg - target.azimuth_deg) / hit.azimuth_std_deg,
    }


def threshold_db(antennas: int) -> float:
    """The SNR at each antenna at which half are found, by a staircase."""
    rng, levels = np.random.default_rng(antennas), [14.0]
    for _ in range(TRIALS // 2):
        levels.append(levels[-1] + (-0.25 if found(*sensed(rng, antennas, levels[-1])) else 0.25))
    return np.mean(levels[20:]) - 10 * np.log10(antennas)


def false_alarms(rng: np.random.Generator, antennas: int, pfa: float = 2e-4) -> dict:
    result, _ = sensed(rng, antennas, None, pfa)
    return {"false alarms / asked for": len(result.targets) / (pfa * result.power.size)}


if __name__ == "__main__":
    for count in ANTENNAS:
        print(f"{count} antennas: half found at {threshold_db(count):.1f} dB each")
    print(run_study(false_alarms, {"antennas": ANTENNAS}, TRIALS))
    sweep = {"antennas": ANTENNAS[1:], "snr_db": [20, 40], "power": list(POWERS)}
    print(run_study(accuracy, sweep, TRIALS, rms=["error / bound", "error / stated"]))
