"""What becomes of three walkers' objects when an array of four antennas is wired wrongly.

The radio and the room are those of radar_people.py. Each start has other walkers, and four maps.
"""

import sys
from dataclasses import replace

import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp.delay import delayed
from gnuradio.isac.dsp.radar import Detector, Integrator, Measurement, Processing
from gnuradio.isac.dsp.radar.cpi.measurement import measurement_len
from gnuradio.isac.dsp.simulation import Room
from people_trials import SCENES, place_of, stroller

SCENE, MAPS = SCENES["room"], 4


def _unplugged(y: np.ndarray) -> np.ndarray:
    """What is left comes through the radio itself."""
    return y * np.array([1, 0.003, 1, 1], np.float32)[:, None, None]


def _longer(samples: float, y: np.ndarray) -> np.ndarray:
    late = delayed(y[2], samples, 4 * y.shape[-1])[..., : y.shape[-1]]
    return np.array([y[0], y[1], late, y[3]], np.complex64)


# What happens to the received frames, and whether the antennas were calibrated.
CASES = {
    "None": (lambda y: y, True),
    "Channel 0 gives zeros": (lambda y: y * (np.arange(4) > 0)[:, None, None], True),
    "Antenna 1 is unplugged": (_unplugged, True),
    "A cable is 1 ns longer": (lambda y: _longer(0.25, y), True),
    "A cable is 8 ns longer": (lambda y: _longer(2, y), True),
    "Cables 2 and 3 are swapped": (lambda y: y[[0, 1, 3, 2]], True),
    "No calibration": (lambda y: y, False),
}


def main(starts: int) -> None:
    pulses, rng, antennas_m = SCENE.pulses, np.random.default_rng(7), SCENE.antennas_m
    frames, phases = SCENE.waveform.symbols_per_frame, SCENE.calibrated_phases(seed=10**6)
    raw = Processing(
        pulses, frames=frames, max_range_m=pulses.prefix_range_m, antennas_m=antennas_m
    )
    tallies = {name: np.zeros(4) for name in CASES}
    for seed in range(starts):
        walkers = [stroller(rng) for _ in range(3)]
        room = Room(min_range_m=SCENE.nearest_clutter_m, seed=seed)
        world = dsp.Scene(
            pulses, [*walkers, room], seed=seed, impairments="x410", antennas_m=antennas_m
        )
        radars = {
            name: Integrator(replace(raw, leakage_phases_deg=phases * is_calibrated))
            for name, (_, is_calibrated) in CASES.items()
        }
        for first in range(0, MAPS * SCENE.pulse_periods, SCENE.pulse_periods):
            cells = rng.choice(
                dsp.constellation_points("qpsk"), (frames, 1, len(pulses.subcarriers))
            )
            sent = 0.2 * dsp.ofdm_modulate(pulses, cells)
            received = world.receive_frames(sent, first)
            for name, (harm, _) in CASES.items():
                floats = np.empty(measurement_len(raw), np.float32)
                radars[name].add_run(first, sent, harm(received), floats)
                found = Detector().detect(Measurement(radars[name].processing, floats))
                truth = np.array([each.position_at(found.time_s) for each in walkers])
                placed = [place_of(each) for each in found.objects if each.azimuth_deg is not None]
                wrong = sum(np.linalg.norm(truth - place, axis=1).min() > 1 for place in placed)
                tallies[name][:3] += len(found.objects), len(placed), wrong
        for name, radar in radars.items():
            tallies[name][3] += bool(radar.notes)
    print("| Fault | Objects a map | With an azimuth | Over 1 m off | Starts with a note |")
    for name, (objects, placed, wrong, told) in tallies.items():
        shares = f"{placed / objects:.0%} | {wrong / objects:.0%} | {told:.0f} of {starts}"
        print(f"| {name} | {objects / starts / MAPS:.2f} | {shares} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
