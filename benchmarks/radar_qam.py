"""The radar's three filters on QAM: their floors, what is found, and the stated deviations.

Arguments: the scenes for each row, and the tables to make.
"""

import sys
from collections.abc import Iterator
from itertools import product

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp
from gnuradio.isac.dsp.radar import Detector, Integrator, Measurement, Processing
from gnuradio.isac.dsp.simulation import Preset, Room, preset
from radar_trials import match

WAVEFORM = Waveform(carrier=56e9, symbols_per_frame=128)
CELLS_DB, SENT_DB, NOISE_DB = 10 * np.log10(128 * 816), -15, -60
FILTERS = {
    "matched": {},
    "reciprocal": {"filter": "reciprocal", "regularisation": 1e-6},
    "regularised": {"filter": "regularised"},
}
IDEAL = Preset(noise_db=NOISE_DB)
# The target's SNR, the number and the SNR of other movers, and the radio. The X410 is in a room.
SCENES = {
    "17 dB": (17, 0, 0, IDEAL),
    "60 dB": (60, 0, 0, IDEAL),
    "20 dB, beside 70 dB": (20, 1, 70, IDEAL),
    "20 dB, among 20 of 55 dB": (20, 20, 55, IDEAL),
    "25 dB, X410 in a room": (25, 0, 0, preset("x410")),
    "55 dB, X410 in a room": (55, 0, 0, preset("x410")),
}


def frame(rng: np.random.Generator, points: int) -> np.ndarray:
    levels = np.arange(1 - points**0.5, points**0.5, 2)
    grid = rng.choice(levels, (128, 816)) + 1j * rng.choice(levels, (128, 816))
    return dsp.ofdm_modulate(
        WAVEFORM, grid * (10 ** (SENT_DB / 10) / (2 * np.mean(levels**2))) ** 0.5
    )


def mover(rng: np.random.Generator, snr_db: float, near_m: float, far_m: float) -> PointTarget:
    speed, gain_db = (
        rng.uniform(9, 40) * rng.choice([-1, 1]),
        snr_db - CELLS_DB - SENT_DB + NOISE_DB,
    )
    return PointTarget(rng.uniform(near_m, far_m), speed, gain_db, rng.uniform(0, 2 * np.pi))


def measurements(
    sent: np.ndarray, received: np.ndarray, **settings: object
) -> Iterator[Measurement]:
    for own in FILTERS.values():
        yield Integrator(Processing(WAVEFORM, **own, **settings)).add(0, sent, received)


def floors(count: int) -> None:
    """The map's median under its peak, against that of QPSK, for an echo of some SNR in a cell."""
    print("| Points | SNR in a cell (dB) |", " | ".join(FILTERS), "|")
    for points, snr_db in product((16, 64, 256), (-10, 5, 20)):
        rng, ratios = np.random.default_rng(0), []
        for seed in range(max(count // 10, 1)):
            target = mover(rng, snr_db + CELLS_DB, 2, 72)
            for sent in frame(rng, 4), frame(rng, points):
                received = dsp.Scene(WAVEFORM, [target], seed=seed, impairments=IDEAL).receive(sent)
                maps = [each.power for each in measurements(sent, received)]
                ratios.append([np.median(power) / power.max() for power in maps])
        rises = 10 * np.log10(np.mean(np.divide(ratios[1::2], ratios[::2]), axis=0))
        print(f"| {points} | {snr_db} |", " | ".join(f"{rise:.1f}" for rise in rises), "|")


def targets(count: int) -> None:
    """Each filter's share found, with CLEAN and without, and its errors over the stated ones."""
    print("| Scene | Points |", " | ".join(FILTERS), "|")
    for (name, (snr_db, others, other_db, radio)), points in product(
        SCENES.items(), (4, 16, 64, 256)
    ):
        rng, errors = np.random.default_rng(points), [[] for _ in FILTERS]
        plainly = np.zeros(len(FILTERS))
        for seed in range(count):
            sent, target = frame(rng, points), mover(rng, snr_db, 2, 30)
            echoes = [target, *(mover(rng, other_db, 35, 76) for _ in range(others))]
            echoes += [Room(seed=seed)] * (radio != IDEAL)
            received = dsp.Scene(WAVEFORM, echoes, seed=seed, impairments=radio).receive(sent)
            for k, measurement in enumerate(measurements(sent, received)):
                plain = Detector(cfar_only=True, max_targets=200).find_targets(measurement)
                plainly[k] += bool(match(plain, target)) / count
                if found := match(Detector(max_targets=200).find_targets(measurement), target):
                    in_range = found.range_m - target.range_at(found.time_s)
                    in_velocity = found.velocity_mps - target.velocity_mps
                    errors[k] += [
                        in_range / found.range_std_m,
                        in_velocity / found.velocity_std_mps,
                    ]
        spreads = [np.sqrt(np.mean(np.square(own or np.nan))) for own in errors]
        cells = (
            f"{len(own) / 2 / count:.0%}, {plain:.0%}, {spread:.2f}"
            for own, plain, spread in zip(errors, plainly, spreads, strict=True)
        )
        print(f"| {name} | {points} |", " | ".join(cells), "|", flush=True)


def main(count: int = 30, *tables: str) -> None:
    for table in tables or ("floors", "targets"):
        {"floors": floors, "targets": targets}[table](int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
