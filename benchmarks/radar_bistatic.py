"""The bistatic receiver with free-running clocks: docs/bistatic.md.

./run python benchmarks/radar_bistatic.py [frames noise scenes qam walker]
"""

import sys
from dataclasses import replace
from typing import Any

import link_channels as channels
import numpy as np
from bistatic_trials import WALLS, X410, Path, Radios, in_a_room, one_mover
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.dsp.radar import Processing, Tracker
from gnuradio.isac.dsp.simulation import Walker
from people_trials import Tally

TRIALS = 400
DEFAULT = Waveform()
SHORT = Waveform(symbols_per_frame=32)


def row(
    name: str,
    waveform: Waveform = DEFAULT,
    frames: int = 1,
    radios: Radios = X410,
    **scene: Any,
) -> None:
    scene = {"code_rate": 1 / 2, "seed": list(name.encode())} | scene
    tally = one_mover(Processing(waveform, frames=frames), TRIALS, radios, **scene)
    path_db, doppler_db = tally.over_bound_db
    print(
        f"| {name} | {tally.found:.1%} | {tally.ghosts / tally.maps:.2f} | {tally.mirrors} | "
        f"{path_db:.1f} | {doppler_db:.1f} | {np.mean(tally.snr_losses_db):.2f} |",
        flush=True,
    )


def frames() -> None:
    for scheme in "ofdm", "otfs":
        row(f"{scheme.upper()}, version 1", Waveform(scheme=scheme), code_rate=None)
        row(f"{scheme.upper()}, version 2", Waveform(scheme=scheme))
    row("8 frames of 32 symbols", SHORT, 8)
    row("The same, with gaps as long", replace(SHORT, frame_period_s=2 / SHORT.frame_rate), 8)


def noise() -> None:
    row("28 GHz phase noise", radios=Radios(phase_noise=channels.phase_noise))
    row("Direct path at −5 dB", radios=Radios(snr_db=-5), level_db=-25, code_rate=1 / 10)


def scenes() -> None:
    shaped = 1 + 0.6 * np.cos(np.linspace(0, 9, SHORT.active_subcarriers))
    row("Power shaped by ±60%", powers=[shaped])
    row("Another allocation in each frame", SHORT, 8, powers=[shaped, None])
    row("A wall 6 dB over the direct path", fixed=[*WALLS, Path(18.3, 0, 6, 4)])
    row("Mover at −15 dB", level_db=-15)


def qam() -> None:
    """The last two columns are the errors over the stated deviations."""
    print("| Constellation | Direct path (dB) | Found | Ghosts | SNR lost (dB) | Path | Doppler |")
    clutter = [*WALLS, Path(18.3, 0, -3, 4)]
    for name, least_db in ("qpsk", 10), ("16qam", 15), ("64qam", 20), ("256qam", 25):
        for snr_db, level_db in (least_db, -30 - least_db), (35, -35):
            scene = {"code_rate": 1 / 2, "level_db": level_db, "constellation": name}
            processing = Processing(DEFAULT, filter="regularised")
            tally = one_mover(processing, 15, Radios(snr_db=snr_db), fixed=clutter, **scene)
            in_path, in_doppler = np.sqrt(np.mean(np.square(tally.over_stated), axis=0))
            print(
                f"| {name} | {snr_db} | {tally.found:.0%} | {tally.ghosts / tally.maps:.2f} | "
                f"{np.mean(tally.snr_losses_db):.1f} | {in_path:.2f} | {in_doppler:.2f} |",
                flush=True,
            )


def walker() -> None:
    """The setting of apps/bistatic_sensing.grc."""
    waveform = Waveform(
        carrier=3.5e9,
        fft_len=128,
        active_subcarriers=102,
        cp_len=32,
        symbols_per_frame=16,
        frame_period_s=1 / 200,
    )
    processing = Processing(
        waveform,
        frames=40,
        max_range_m=12,
        max_velocity_mps=4,
        antennas_m=0.0428 * np.arange(4),
        bistatic=True,
        receiver=(5, 0, -30),
    )
    tally, unbroken, runs = Tally(), 0, 10
    for seed in range(runs):
        places = np.random.default_rng(seed).uniform((-2, 4), (5, 10), (4, 2)).tolist()
        person, tracker, ids = Walker([*places, places[0]], 1.2, seed=seed), Tracker(), set()
        for index, result in enumerate(in_a_room(processing, person, 10, seed)):
            tracks = tracker.update(result)
            if index >= 3:
                found = np.array([(track.x_m, track.y_m) for track in tracks])
                matched = tally.add(np.array([person.position_at(result.time_s)]), found)
                ids |= {tracks[k].id for k in matched.values()}
        unbroken += len(ids) == 1
    print(
        f"A walker for 10 s: one id in {unbroken} of {runs} runs, "
        f"95% within {np.quantile(tally.errors, 0.95):.2f} m, "
        f"{tally.missed:.1%} missed, {tally.false:.1%} false"
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (frames, noise, scenes, qam, walker)}
    print("| Case | Found | Ghosts | Mirrors | Path, Doppler over the bound; SNR lost (dB) | | |")
    for part in sys.argv[1:] or parts:
        parts[part]()
