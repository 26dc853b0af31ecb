"""The measured sets that our radar is not tuned on. Whoever tunes it leaves them alone."""

from functools import partial

import numpy as np
from measured_readers import Body, Channel, MeasuredSet, Still, Truth, bgt60, fmcw
from scipy.io import loadmat, wavfile


def pulses(scans, sample_rate, band_hz, snapshot_s) -> Channel:
    """From the echoes of pulses, sampled as they are on the air. Ranges count from their start."""
    frequencies = np.fft.rfftfreq(scans.shape[1], 1 / sample_rate)
    is_kept = (band_hz[0] <= frequencies) & (frequencies <= band_hz[1])
    channel = np.fft.rfft(scans)[None, :, is_kept]
    return Channel(channel, frequencies[is_kept], snapshot_s * np.arange(len(scans)), {})


def p410(path) -> Channel:
    scans = loadmat(path, simplify_cells=True)["scn"]
    snapshot_s = np.diff([scan["T"] for scan in scans]).mean() / 1e3
    return pulses(np.array([scan["scn"] for scan in scans]), 16.384e9, (3.1e9, 4.8e9), snapshot_s)


def x4(path, name, first=0) -> Channel:
    return pulses(loadmat(path)[name][first:], 23.328e9, (6.5e9, 8.1e9), 0.039932)


def bgt60_text(path) -> Channel:
    counts = np.loadtxt(path, skiprows=1).reshape(-1, 1, 64, 128)
    return fmcw(counts, 58.066382e9, 4.867235e9 / 128, 505.637e-6, 0.2)


def coffee_cans(path) -> Channel:
    """A sound card's two tracks: the beat signal, and a square wave that is low on the way up."""
    rate, sound = wavfile.read(path)
    beats, is_rising, samples = sound[:, 0].astype(float), sound[:, 1] < 0, round(0.02 * rate)
    starts = 1 + np.flatnonzero(is_rising[1:-samples] & ~is_rising[: -samples - 1])
    chirps = beats[starts[:, None] + np.arange(samples)][None, None]
    read = fmcw(chirps, 2.408e9, 87e6 / samples, np.diff(starts).mean() / rate)
    return read._replace(options={"max_range_m": 50})


_HONG = "Hong-01/ET4173-Clutter-Suppression-for-Positioning-with-Multiple-UWB-Radars 772af15"
_YIN = "GIRAFFE-YIN/Respiratory-signal-extraction-based-on-UWB-radar 939cdc9"

# fmt: off
HELD_OUT = {
    "reflectors": MeasuredSet(
        "ssalehi152431/Beamforming-with-Infineon-BGT60TR13C c6235ef",
        "Beamforming/beamforming_data/2_reflectors20251027-150925/RadarIfxAvian_00/radar.npy",
        partial(bgt60, band_hz=(58e9, 63.5e9), chirp_s=591.125e-6, burst_s=0.07726885),
        Truth([Body(0.26, 0.06, is_certain=False)], [Still((0, 0.9))]),  # one trembles at times
    ),
    "desk": MeasuredSet(
        "yunzhongxicao/mmwave_radar c9d94c0", "gui_data/BGT60TR13C_record_20200807-160910.raw.txt",
        bgt60_text, Truth([Body(0.35, 0.25)], [Still((1.35, 2))]),
    ),
    "triangle-ahead": MeasuredSet(_HONG, "UWB Data/101_P1.mat", p410, Truth(
        [
            Body({0: 3.2, 1.5: 3.2}, is_certain=False),
            Body({1.5: 3.2, 8: 2.1, 14.3: 0.5, 18: 1.55, 24.5: 3.15}),
            Body({24.5: 3.15, 34: 3.15}, is_certain=False),
        ],
        [Still((0, 1.5), (0, 8)), Still((0, 1.5), (21, 26)), Still((0, 4.4), (26, 34))],
    )),
    "triangle-aside": MeasuredSet(_HONG, "UWB Data/104_P1.mat", p410, Truth(
        [
            Body({0: 2.1, 1.5: 2.1}, is_certain=False),
            Body({1.5: 2.1, 8: 3.2, 12: 2.55, 16: 1.95, 20: 1.8, 24.5: 2.1}),
            Body({24.5: 2.1, 34: 2.1}, is_certain=False),
        ],
        [Still((0, 1.4)), Still((0, 4.4), (26, 34))],
    )),
    "empty-room": MeasuredSet(
        _YIN,
        "Respiratory_2022_02_22_Positioning_demo/"
        "Radar_Data_RF_20220222_143239_localisation_v3_empty_ExperimentA_Set2_Height1.mat",
        partial(x4, name="Data_Matrix_1"), Truth(still=[Still((0, 7.3))]),
    ),
    "resting": MeasuredSet(
        _YIN,
        "Respiratory_2022_02_22_withbelt/Radar_Data_03032022_131324_RF_breathingbelt test2.mat",
        partial(x4, name="Data_Matrix", first=500), Truth([Body(1.3)], [Still((0, 0.9))]),
    ),
    "walk": MeasuredSet(
        "migsdigs/radar_project d0f85b8", "COTS/audacity_recordings/single_target_range.wav",
        coffee_cans, Truth([
            Body({0: 2.8, 2: 2.8, 4: 4.3, 6.5: 7.3, 9: 10, 12: 6.7, 14.5: 3.6}, 2.5),
            Body({14.5: 3.6, 20: 3.3}, 2.5, is_certain=False),
        ]),
    ),
}
# fmt: on
