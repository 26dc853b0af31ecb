"""Azimuths from a scan of beams, and from many antennas: docs/beams.md.

./run python benchmarks/radar_scans.py [points] [sidelobes] [walkers] [arrays] [FOLDER]

FOLDER holds mMobile's three `*_data.mat`.
"""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import isac
from gnuradio.isac.dsp.radar import Detector, Tracker
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from people_trials import Tally, stroller
from scan_trials import BURSTS, CODEBOOK, SCHEDULE, scans, strongest_beams
from scipy.io import loadmat

TRIALS = 50
# The distance in metres at which each of mMobile's users passes, and the step between its places.
WALKS = {"indoor_2_5m": (2.5, 0.1), "indoor_4_2m": (4.2, 0.1), "outdoor_10m": (10, 0.2)}
rng = np.random.default_rng(100)


def flawed() -> isac.BeamSchedule:
    """The arrays of SCHEDULE, with each element off by 1 dB and 10° RMS."""
    sines = np.sin(np.radians(CODEBOOK.directions_deg))
    weights = np.exp(-1j * np.pi * np.outer(sines, range(8)))
    errors = np.exp(rng.normal(size=(2, 8)) / 8.7 + 1j * np.radians(10) * rng.normal(size=(2, 8)))
    tx, rx = (isac.Codebook.of_weights(weights * each, phase_bits=6) for each in errors)
    return isac.BeamSchedule(tx, rx, user_bursts=SCHEDULE.user_bursts)


def sensed(targets: list[tuple], arrays: isac.BeamSchedule) -> list:
    """One scan by the X410 preset. The radar takes the arrays for those of SCHEDULE."""
    bursts = round(SCHEDULE.period_s(BURSTS) * BURSTS.frame_rate)
    grid = np.exp(2j * np.pi * rng.random((bursts, 4, BURSTS.active_subcarriers)))
    sent = isac.dsp.ofdm_modulate(BURSTS, grid).reshape(bursts, -1)
    seed = int(rng.integers(2**31))
    scene = isac.dsp.Scene(BURSTS, targets, seed=seed, impairments="x410", beams=arrays)
    options = {"waveform": BURSTS, "beams": SCHEDULE, "max_velocity_mps": 5, "remove": "static"}
    return isac.sense(sent, scene.receive_frames(sent), **options).objects


def points() -> None:
    """Four movers over 30 dB. The middle two share their range and velocity."""
    for name, arrays in ("exact", lambda: SCHEDULE), ("flawed", flawed):
        errors, others = [], 0
        for _ in range(TRIALS):
            azimuths = rng.uniform([-45, -40, 0, -45], [45, -20, 40, 45])
            movers = [*zip([4, 9, 9, 15], [3, -2, -2, 1.5], [-30, -40, -50, -60], strict=True)]
            found = sensed([(*m, 0, a) for m, a in zip(movers, azimuths, strict=True)], arrays())
            for (_, velocity, _), azimuth in zip(movers, azimuths, strict=True):
                alike = [each for each in found if abs(each.velocity_mps - velocity) < 0.3]
                errors.append(min([abs(each.azimuth_deg - azimuth) for each in alike], default=90))
            others += len(found) - np.sum(np.array(errors[-4:]) < 5)
        rms = np.sqrt(np.mean([each**2 for each in errors if each < 5]))
        print(
            f"{name} arrays: {np.sum(np.less(errors, 1.5))} of {len(errors)} within 1.5°, "
            f"{np.sum(np.greater(errors, 5))} missed, the rest {rms:.2f}° RMS, {others} others"
        )


def sidelobes() -> None:
    """One mover with 77 dB of SNR in a beam's peak, anywhere ahead."""
    for name, arrays in ("exact", lambda: SCHEDULE), ("flawed", flawed):
        wrong = 0
        for azimuth in np.linspace(-89, 89, 4 * TRIALS):
            found = sensed([(8, 2, -20, 0, azimuth)], arrays())
            wrong += any(abs(each.azimuth_deg - azimuth) > 5 for each in found)
        print(f"{name} arrays: {wrong} of {4 * TRIALS} reported over 5° off")


def walkers() -> None:
    """Three, for ten runs of 12 s. The first second of each does not count."""
    for site in None, "hall":
        ours, textbook = Tally(), Tally()
        for seed in range(100, 110):
            draws, detector, tracker = np.random.default_rng(seed), Detector(), Tracker()
            bodies = [stroller(draws, 45) for _ in range(3)]
            for index, scan in enumerate(scans(bodies, seed, 60, site)):
                tracks = tracker.update(detector.detect(scan))
                if index >= 5:
                    ours.add_tracks(bodies, scan.time_s, tracks)
                    truth = np.array([body.position_at(scan.time_s) for body in bodies])
                    textbook.add(truth, strongest_beams(scan))
        print(f"{site or 'no walls'}: {ours}\n  strongest beams: {textbook}", flush=True)


def arrays() -> None:
    """Two movers in one cell, 9° apart, each with 35 dB of SNR over all antennas."""
    frequencies, times_s = 28e9 + 3e6 * np.arange(-32, 32), 2e-4 * np.arange(16)
    echo = np.exp(-4j * np.pi * np.outer(10 + 5 * times_s, frequencies) / SPEED_OF_LIGHT)
    for count in 16, 48, 192, 768:
        errors, seconds = [], []
        for _ in range(TRIALS // 2):
            azimuths = rng.uniform(-40, 30) + np.array([0, 9])
            turns = np.outer(range(count), np.sin(np.radians(azimuths))) / 2 + rng.random(2)
            channel = np.exp(2j * np.pi * turns).sum(axis=1)[:, None, None] * echo
            channel *= np.sqrt(2 * 10**3.5 / channel.size)
            channel += rng.normal(size=channel.shape) + 1j * rng.normal(size=channel.shape)
            antennas_m, began = np.arange(count) * SPEED_OF_LIGHT / 56e9, time.perf_counter()
            found = isac.sense_channel(channel, frequencies, 2e-4, antennas_m=antennas_m).objects
            seconds.append(time.perf_counter() - began)
            errors += [min(abs(each.azimuth_deg - a) for each in found) for a in azimuths]
        each_ms = 1e3 * np.median(seconds) / count
        print(f"{count} antennas: {max(errors):.3f}° at most, {each_ms:.2f} ms for each antenna")


def measured(folder: Path) -> None:
    """One way, at 28 GHz, with 31 beams from 0 to 30°. The truth is the stated geometry."""
    frequencies = 28e9 + 240e3 * np.arange(-128, 128)
    beams = isac.BeamSchedule(isac.Codebook(range(31), 12.8), dwell=1)
    for name, (distance_m, step_m) in WALKS.items():
        taps = loadmat(folder / f"{name}_data.mat")["rx_h_est_vec"]
        truths = np.degrees(np.arctan(step_m * np.arange(len(taps)) / distance_m))
        errors = []
        for scan, truth in zip(taps[truths <= 30], truths, strict=False):
            channel = np.fft.fftshift(np.fft.fft(scan), axes=1)
            found = isac.sense_channel(channel, frequencies, 1e-3, beams=beams).targets
            azimuths = (
                max(found, key=lambda each: each.snr_db).azimuth_deg,
                abs(scan).max(1).argmax(),
            )
            errors.append(np.subtract(azimuths, truth))
        rms, deviation = np.sqrt(np.mean(np.square(errors), axis=0)), np.std(errors, axis=0)
        print(
            f"{name}, {len(errors)} places: {rms[0]:.1f}° RMS, {deviation[0]:.1f}° about the mean; "
            f"strongest beam {rms[1]:.1f}°, {deviation[1]:.1f}°"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (points, sidelobes, walkers, arrays)}
    for given in sys.argv[1:] or parts:
        parts[given]() if given in parts else measured(Path(given))
