"""Echoes from beyond the prefix, at 5G NR's 120 kHz: their SNR, and the floor under a far wall.

The textbook divides each symbol by what was sent. The reference for the SNR is a cross-correlation
of all samples with the true echo. Arguments: the scenes for each row, and the tables to make.
"""

import sys

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp
from gnuradio.isac.dsp.radar import Detector, Integrator, Measurement, Processing
from gnuradio.isac.dsp.simulation import Preset, Room, preset
from gnuradio.isac.dsp.units import delay_from_range
from radar_trials import Trials, match, shaped_power

WAVEFORM = Waveform(sample_rate=122.88e6, active_subcarriers=792, cp_len=72)
MAX_RANGE_M, DRONE_DB, NOISE_DB = 1200, 30, -60
RADIOS = {"ideal": Preset(noise_db=NOISE_DB), "x410": preset("x410")}
SIGNALS = [("ofdm", "flat"), ("otfs", "flat"), ("ofdm", "exact")]


def receive(trials: Trials, sent: np.ndarray, radio: str, seed: int, *echoes: object) -> np.ndarray:
    """Of all but the first frame, which lends the second its spill. The X410 stands in a room."""
    room = [Room(seed=seed)] * (radio == "x410")
    air = dsp.Scene(trials.waveform, [*echoes, *room], seed=seed, impairments=RADIOS[radio])
    return air.receive(sent.ravel()).reshape(sent.shape)[1:]


def drone(trials: Trials, sent: np.ndarray, range_m: float, snr_db: float) -> PointTarget:
    rng, gain_db = trials.rng, snr_db + NOISE_DB - 10 * np.log10(np.sum(np.abs(sent[1:]) ** 2))
    speed = rng.uniform(8, 25) * rng.choice([-1, 1])
    return PointTarget(range_m + rng.uniform(-2, 2), speed, gain_db, rng.uniform(0, 2 * np.pi))


def radar(waveform: Waveform, sent: np.ndarray, received: np.ndarray) -> Measurement:
    integrator = Integrator(Processing(waveform, frames=len(received), max_range_m=MAX_RANGE_M))
    *_, measurement = map(integrator.add, range(1, len(sent)), sent[1:], received)
    return measurement


def divided(waveform: Waveform, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
    """The textbook's channel [symbol, subcarrier], without its static part."""
    x, y = (dsp.ofdm_demodulate(waveform, z.ravel()) for z in (sent[1:], received))
    return y / x - np.mean(y / x, axis=0)


def ideal_channel(waveform: Waveform, target: PointTarget, symbols: int) -> np.ndarray:
    times_s = waveform.frame_duration_s * (1 + np.arange(symbols) / waveform.symbols_per_frame)
    delays_s = delay_from_range(target.range_at(times_s))
    return np.exp(-2j * np.pi * np.outer(delays_s, waveform.carrier + waveform.frequencies))


def snr_db(values: np.ndarray, echo: np.ndarray) -> float:
    """Of that echo, which is faint in each of the values."""
    energy = abs(np.vdot(echo, values.astype(complex))) ** 2 / np.vdot(echo, echo).real
    return 10 * np.log10(energy / np.mean(np.abs(values) ** 2))


def floor_db(measurement: Measurement) -> float:
    """The median of the map beyond the prefix."""
    return 10 * np.log10(np.median(measurement.power[:, measurement.ranges_m > 100]))


def ranges(count: int) -> None:
    print("| Radio | Range (m) | Division loses (dB) | Ours loses | Found | Error / stated |")
    trials = Trials("ofdm", 0, waveform=WAVEFORM)
    for radio in RADIOS:
        for range_m in 60, 300, 900, 1180:
            losses, errors = [], []
            for seed in range(count):
                sent = trials.sent(2)
                target = drone(trials, sent, range_m, DRONE_DB)
                received = receive(trials, sent, radio, seed, target)
                alone = dsp.Scene(WAVEFORM, [target]).receive(sent.ravel())[WAVEFORM.frame_len :]
                noisy = (
                    received if radio == "ideal" else receive(trials, sent, "ideal", seed, target)
                )
                best = snr_db(noisy.ravel(), alone)
                channel = divided(WAVEFORM, sent, received)
                plain = snr_db(channel, ideal_channel(WAVEFORM, target, len(channel)))
                if found := match(Detector().detect(radar(WAVEFORM, sent, received)), target):
                    losses.append([best - plain, best - found.snr_db])
                    errors.append(over_stated(found, target))
            plain, ours = np.mean(losses, axis=0)
            print(
                f"| {radio} | {range_m} | {plain:.1f} | {ours:.1f} | {len(errors) / count:.0%} | "
                f"{np.sqrt(np.mean(np.square(errors))):.2f} |",
                flush=True,
            )


def over_stated(found: dsp.radar.Detection, target: PointTarget) -> list[float]:
    return [
        (found.range_m - target.range_at(found.time_s)) / found.range_std_m,
        (found.velocity_mps - target.velocity_mps) / found.velocity_std_mps,
    ]


def walls(count: int) -> None:
    """A wall's level is that of its echo over the noise, in each sample."""
    print(
        "| Radio | Signal | Wall (dB) | Division's floor rises (dB) | Ours | Found | Ghosts | E/s |"
    )
    for radio in RADIOS:
        for scheme, allocation in SIGNALS:
            trials = Trials(scheme, 1, shaped_power(allocation, 792), WAVEFORM)
            is_plain = (scheme, allocation) == SIGNALS[0]
            for level_db in (0, 20, 25, 30, 40, 50) if is_plain else (20,):
                rises, errors, ghosts = [], [], 0
                for seed in range(count):
                    sent, place_m = trials.sent(2), trials.rng.uniform(200, 1150)
                    target = drone(trials, sent, 900, DRONE_DB)
                    gain_db = level_db + NOISE_DB - 10 * np.log10(np.mean(np.abs(sent) ** 2))
                    floors = []
                    for echoes in [target], [target, PointTarget(place_m, 0, gain_db)]:
                        received = receive(trials, sent, radio, seed, *echoes)
                        measurement = radar(trials.waveform, sent, received)
                        plain = (
                            np.mean(np.abs(divided(WAVEFORM, sent, received)) ** 2)
                            if is_plain
                            else np.nan
                        )
                        floors.append([10 * np.log10(plain), floor_db(measurement)])
                    rises.append(np.diff(floors, axis=0)[0])
                    result = Detector().detect(measurement)
                    found = match(result, target)
                    errors += [over_stated(found, target)] if found else []
                    ghosts += len(result.targets) - bool(found)
                (plain, ours), worst = np.mean(rises, axis=0), np.max(rises, axis=0)[1]
                print(
                    f"| {radio} | {scheme}, {allocation} | {level_db} | {plain:.1f} | {ours:.2f}, "
                    f"at most {worst:.2f} | {len(errors) / count:.0%} | {ghosts / count:.2f} | "
                    f"{np.sqrt(np.mean(np.square(errors))):.2f} |",
                    flush=True,
                )


def main(count: int = 10, *tables: str) -> None:
    for table in tables or ("ranges", "walls"):
        {"ranges": ranges, "walls": walls}[table](int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
