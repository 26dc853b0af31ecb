"""The radar on the simulator's presets: SNR lost, targets found, ghosts, and honest deviations.

Arguments: the scenes of one frame and those of 18 for each scheme, and optionally the cases to run.
"""

import sys
from dataclasses import dataclass, field, replace

import numpy as np
from gnuradio.isac import PointTarget, Waveform, dsp, run_study
from gnuradio.isac.dsp.simulation import BurstInterference, Preset, Room, Tone, preset
from radar_trials import SCHEMES, Trials, match, shaped_power

SNRS_DB = (55, 35, 22)
X410, B210 = Waveform(), Waveform(sample_rate=30.72e6, carrier=5.8e9)
IDEAL = Preset(noise_db=-60)
RANGE, VELOCITY = "range error / stated", "velocity error / stated"


@dataclass(frozen=True)
class Case:
    waveform: Waveform
    radio: Preset
    has_room: bool = False
    interference: str | None = None
    allocation: str = "flat"
    settings: dict = field(default_factory=dict)


CASES = {
    "ideal": Case(X410, IDEAL),
    "leakage": Case(X410, replace(IDEAL, leakage_db=-5)),
    "x410": Case(X410, preset("x410"), has_room=True),
    "x410-shaped": Case(X410, preset("x410"), has_room=True, allocation="exact"),
    "x410-no-room": Case(X410, preset("x410")),
    "b210": Case(B210, preset("b210")),
    "b210-shaped": Case(B210, preset("b210"), allocation="exact"),
    "b210-room": Case(B210, preset("b210"), has_room=True),
    "tone": Case(B210, replace(IDEAL, leakage_db=5), interference="tone"),
    "wifi": Case(B210, replace(IDEAL, leakage_db=5), interference="wifi"),
    "b210-wifi": Case(B210, preset("b210"), interference="wifi"),
    "x410-off": Case(X410, preset("x410"), has_room=True, settings={"clean_up": False}),
    "b210-off": Case(B210, preset("b210"), settings={"clean_up": False}),
}
LONG_CASES = ("leakage", "x410", "x410-shaped", "b210", "tone", "wifi")


def scene(case: Case, trials: Trials, sent: np.ndarray) -> tuple[list[PointTarget], np.ndarray]:
    """Three targets at random within the prefix, 4 range cells apart or more, and their echoes.

    They move at 2 to 7 velocity cells in a map of one frame, and 8 to 30 in one of 18.
    """
    rng, waveform, noise_db = trials.rng, trials.waveform, case.radio.noise_db
    cell = waveform.range_resolution_m
    while np.diff(np.sort(ranges := rng.uniform(2 * cell, 90 * cell, 3))).min() < 4 * cell:
        pass
    velocities = rng.uniform(2, 7, 3) * rng.choice([-1, 1], 3) * waveform.velocity_resolution_mps
    velocities /= np.sqrt(len(sent))
    gains_db = np.array(SNRS_DB) + noise_db - 10 * np.log10(trials.spectrum(sent).sum())
    targets = [*map(PointTarget, ranges, velocities, gains_db, rng.uniform(0, 2 * np.pi, 3))]
    seed, parts = int(rng.integers(2**31)), []
    if case.interference == "tone":
        parts = [Tone(power_db=noise_db + 30, frequency_hz=rng.uniform(-12e6, 12e6))]
    elif case.interference == "wifi":
        parts = [BurstInterference(power_db=noise_db + 30, frequency_hz=rng.uniform(-4e6, 4e6))]
    bodies = [Room(seed=seed)] * case.has_room
    air = dsp.Scene(waveform, targets + bodies, seed=seed, impairments=[case.radio, *parts])
    return targets, air.receive(sent.ravel()).reshape(sent.shape)


def trial(rng: np.random.Generator, case: Case, signal: Trials, frames: int) -> dict:
    trials = signal.using(rng)
    sent = trials.sent(frames)
    targets, received = scene(case, trials, sent)
    result = trials.detect(sent, received, **case.settings)
    matches = [match(result, target) for target in targets]
    hits = [each for each in zip(matches, targets, SNRS_DB, strict=True) if each[0]]
    return {
        "SNR lost (dB)": [snr_db - found.snr_db for found, _, snr_db in hits],
        "found": [each is not None for each in matches],
        "ghosts": len(result.targets) - len(hits),
        RANGE: [(f.range_m - t.range_at(f.time_s)) / f.range_std_m for f, t, _ in hits],
        VELOCITY: [(f.velocity_mps - t.velocity_mps) / f.velocity_std_mps for f, t, _ in hits],
    }


def main(single: int = 100, long: int = 50, *names: str) -> None:
    for name in names or CASES:
        case, power = CASES[name], shaped_power(CASES[name].allocation)
        signals = {scheme: Trials(scheme, 0, power, case.waveform) for scheme in SCHEMES}
        for frames, count in (1, int(single)), (18, int(long) * (name in LONG_CASES)):
            if count:
                sweep = {"case": {name: case}, "signal": signals, "frames": [frames]}
                print(run_study(trial, sweep, count, rms=[RANGE, VELOCITY]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
