"""Other people's radar recordings: where to get them, and what is in them.

A set's file lies in a folder with the set's name. docs/measured.md says how the truth was made.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
from measured_readers import (
    Body,
    MeasuredSet,
    Still,
    Truth,
    a121,
    bgt60,
    bgt60_text,
    bgt60_wide,
    coffee_cans,
    openradar_frame,
    p410,
    uw_frame,
    x4,
)

_JUSTIN = "jjustin/ec-international-2022 a5001f3"
_TAKE = "recordings/recording_2022_05_25_{}/RadarIfxAvian_00/radar.npy".format
_OPENRADAR = "PreSenseRadar/OpenRadar 65bcd62"
_ACCONEER = "acconeer/acconeer-python-exploration e29f30d5"
_SESSION = "tests/processing/a121/data_files/recorded_data/{}.h5".format
_HONG = "Hong-01/ET4173-Clutter-Suppression-for-Positioning-with-Multiple-UWB-Radars 772af15"
_YIN = "GIRAFFE-YIN/Respiratory-signal-extraction-based-on-UWB-radar 939cdc9"
_SALEHI = "ssalehi152431/Beamforming-with-Infineon-BGT60TR13C c6235ef"
_MIGS = "migsdigs/radar_project d0f85b8"

# fmt: off
TUNING = {
    "room": MeasuredSet(_JUSTIN, _TAKE("18_48_07"), bgt60, Truth(
        [
            Body({0: 1.25, 1: 1.2, 2.5: 1.35, 3.1: 1.75, 4.2: 1.8, 5.2: 1.65, 6: 1.7, 7: 1.6,
                  9.2: 1.65, 10.2: 1.35, 11.2: 1.45, 12.7: 1.35, 14.6: 1.9, 16: 1.95, 17.6: 2.3,
                  18.7: 2.45, 20: 2.15, 21.5: 1.7, 23.2: 1.65}),
            Body({0: 0.75, 11.5: 0.75, 12.5: 1, 13.5: 1.45, 15: 2.25}, is_certain=False),
            Body({15: 2.25, 16: 2.7, 16.9: 2.9, 17.5: 2.65, 18.2: 2.1, 19.5: 1.25, 20.5: 0.85,
                  21.3: 0.55, 23.2: 0.65}),
        ],
        [Still((0, 0.3), (0, 13.5)), Still((0, 0.9), (13.5, 18.5))],
    )),
    "room-far": MeasuredSet(_JUSTIN, _TAKE("18_52_13"), bgt60, Truth(
        [
            Body({0: 2.25, 2: 2.15, 4: 2.2, 5.2: 2.5, 6.5: 2.75, 7.5: 2.45, 8.3: 2.15, 8.8: 2.1,
                  9.5: 2.35, 11.6: 2.65, 13.2: 2.5, 14.4: 2.5, 15.4: 2.3}),
            Body(0.75, is_certain=False),
        ],
        [Still((0, 1.6), (0, 5.8))],
    )),
    "room-leaving": MeasuredSet(_JUSTIN, _TAKE("18_52_43"), bgt60, Truth(
        [Body({0: 0.45, 1.4: 0.45, 2: 0.6, 2.5: 0.9, 3.1: 1.15})],
        [Still((1.3, 9.6), (0.3, 1.15))],
    )),
    "room-seated": MeasuredSet(
        _JUSTIN, _TAKE("18_53_49"), partial(bgt60, chirp_s=400e-6, burst_s=0.05),
        Truth([Body(0.5)], [Still((1.2, 9.6))]),
    ),
    "street": MeasuredSet(
        "changxu-zhang/PyRadar 8cfcccb", "data/0000000012/000012.mat", uw_frame, Truth(
        [
            Body(3.6, 1, (0.3, 2.5), (10, 45)),  # the cyclist
            Body(3.8, 0.7, (0.3, 2.5), (-40, -8)),  # the walker
            Body(19.5, 2.5, (-7, -5.5)),  # the car
        ],
        most_objects=6,
    )),
    "one-mover": MeasuredSet(
        _OPENRADAR, "Presense Applied Radar/assets/simple_frame_1.npy", openradar_frame,
        Truth([Body(2, velocities_mps=(-1.1, -0.2))]),
    ),
    "two-movers": MeasuredSet(
        _OPENRADAR, "Presense Applied Radar/assets/doppler_example_1.npy", openradar_frame,
        Truth([Body(2.93, 0.5, (0.2, 1.1), (-20, 5)), Body(2.93, 0.5, (-1.1, -0.2), (3, 28))]),
    ),
    "still-slow": MeasuredSet(
        _ACCONEER, _SESSION("distance_fixed_strength"),
        partial(a121, step_m=0.01, snapshot_s=0.2, first=58), Truth(still=[Still((0, 0.33))]),
    ),
    "breathing": MeasuredSet(
        _ACCONEER, _SESSION("breathing-sitting"), partial(a121, step_m=0.06, snapshot_s=0.05),
        Truth([Body(0.36, 0.25)]),
    ),
    "reflectors": MeasuredSet(
        _SALEHI,
        "Beamforming/beamforming_data/2_reflectors20251027-150925/RadarIfxAvian_00/radar.npy",
        bgt60_wide,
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
        _MIGS, "COTS/audacity_recordings/single_target_range.wav",
        coffee_cans, Truth([
            Body({0: 2.8, 2: 2.8, 4: 4.3, 6.5: 7.3, 9: 10, 12: 6.7, 14.5: 3.6}, 2.5),
            Body({14.5: 3.6, 20: 3.3}, 2.5, is_certain=False),
        ]),
    ),
}
# Nothing is tuned on these. Whoever changes the radar for one of them moves it up.
HELD_OUT = {
    "triangle-near": MeasuredSet(_HONG, "UWB Data/102_P1.mat", p410, Truth(
        [
            Body({0: 2.25, 1.5: 2.25}, is_certain=False),
            Body({1.5: 2.25, 4: 1.65, 7.5: 0.55, 9: 0.7, 12: 1.45, 14.5: 2.1, 16: 2.05, 18: 1.8,
                  22: 1.8, 24.5: 1.95}),
            Body({24.5: 1.95, 34: 1.95}, is_certain=False),
            Body(0.85, 0.25, is_certain=False),  # something stirs there at times
        ],
        [Still((0, 4.4), (27, 34))],
    )),
    "triangle-far": MeasuredSet(_HONG, "UWB Data/106_P1.mat", p410, Truth(
        [
            Body({0: 0.4, 1.5: 0.4}, is_certain=False),
            Body({1.5: 0.4, 4: 0.95, 6: 1.6, 9: 2.3, 12: 2.6, 15: 3.15, 18: 2.25, 21: 1.55,
                  24.3: 0.65}),
            Body({24.3: 0.65, 34: 0.75}, is_certain=False),
            Body(1.55, 0.25, is_certain=False),  # likewise
        ],
        [Still((0, 1.1), (8, 20)), Still((2, 4.4), (27, 34))],
    )),
    "three-reflectors": MeasuredSet(
        _SALEHI,
        "Beamforming/beamforming_data/3_reflectors20251027-150856/RadarIfxAvian_00/radar.npy",
        bgt60_wide, Truth(still=[Still((0, 0.9))]),
    ),
    "overtaking": MeasuredSet(
        _MIGS, "COTS/audacity_recordings/FMCW_MULTI_REDO.wav", coffee_cans, Truth([
            Body({0: 2, 1: 2}, 2.5, is_certain=False),
            Body({1: 2, 2.8: 2, 5: 5.5, 7: 8, 9: 10.3, 11: 13, 13: 15.5, 15: 17}, 2.5),
            Body({0: 2, 2.5: 2, 4.5: 11.5}, 2.5, is_certain=False),
            Body({4.5: 11.5, 6: 18, 7.5: 22, 8.5: 21, 10: 16, 11.3: 9.5, 12.7: 3}, 2.5),
            Body({12.7: 3, 15: 2.5}, 2.5, is_certain=False),
        ]),
    ),
    "meeting": MeasuredSet(
        _MIGS, "COTS/audacity_recordings/FMCW_MULTI_REDO2.wav", coffee_cans, Truth([
            Body({0: 2, 1: 2}, 2.5, is_certain=False),
            Body({1: 2, 2.5: 2.5, 4: 3.8, 6: 5.8, 9: 9, 11: 11, 13.4: 13.5}, 2.5),
            Body({0: 23, 1.3: 23}, 2.5, is_certain=False),
            Body({1.3: 23, 3.5: 23, 5: 19, 6.5: 13.5, 7.5: 8.5, 8.7: 3}, 2.5),
            Body({8.7: 3, 13.4: 2}, 2.5, is_certain=False),
        ]),
    ),
}
# fmt: on
SETS = TUNING | HELD_OUT


def find(name: str, *folders: str | Path) -> Path | None:
    """A set's file: in those folders, in $ISAC_TEST_DATA, or in ../shared/data."""
    usual = os.environ.get("ISAC_TEST_DATA"), Path(__file__).parents[2] / "shared" / "data"
    paths = (Path(each, name, Path(SETS[name].path).name) for each in (*folders, *usual) if each)
    return next((path for path in paths if path.is_file()), None)


def where_to_get(name: str) -> str:
    repository, commit = SETS[name].source.split()
    return f"put '{SETS[name].path}' of github.com/{repository} at {commit} into {name}/"


def load(name: str, *folders: str | Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict, Truth]:
    """H[antenna, time, frequency], the frequencies, the times, the options and the truth."""
    if not (path := find(name, *folders)):
        raise FileNotFoundError(f"{name} is absent: {where_to_get(name)}")
    return *SETS[name].read(path), SETS[name].truth
