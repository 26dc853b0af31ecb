# %% [markdown]
# # From a recording to tracks and a spectrogram
#
# Run this as a script, or open it as a notebook with Jupytext, VS Code or Spyder.

# %%
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from gnuradio import isac
from gnuradio.isac import dsp

# %% [markdown]
# First we make a pair of recordings: two people walk for three seconds in front of a simulated
# radar with four receive antennas. With recordings of your own, replace this cell by their two
# paths, `sent` and `received`.

# %%
waveform = isac.Waveform(
    carrier=10e9,
    fft_len=128,
    active_subcarriers=102,
    cp_len=32,
    symbols_per_frame=1,
    frame_period_s=1.25e-3,
)
antennas_m = 0.015 * np.arange(4)  # half a wavelength apart
people = [
    dsp.simulation.Walker([(-1, 3), (-3, 12)], speed_mps=1.4, seed=1),
    dsp.simulation.Walker([(5, 12), (2, 4)], speed_mps=1.1, seed=2),
]
scene = dsp.Scene(waveform, people, leakage_db=-30, noise_db=-60, antennas_m=antennas_m)

qpsk = np.random.default_rng(0).choice(dsp.constellation_points("qpsk"), (2400, 1, 102))
frames = 0.2 * dsp.ofdm_modulate(waveform, qpsk)  # [frame, sample]
echoes = scene.receive_frames(frames)  # [antenna, frame, sample]

folder = TemporaryDirectory()
sent = isac.write_recording(Path(folder.name, "sent"), frames, waveform)
received = isac.write_recording(
    Path(folder.name, "received"), echoes, waveform, antennas_m=antennas_m
)

# %% [markdown]
# The recordings state the waveform and the antennas. We choose a coherent processing interval of
# 80 frames, and clutter removal, which leaves only what moves. The simulated radio is ideal, so we
# switch off the clean-up of a radio's impairments.

# %%
print(isac.open_recording(received))
result = isac.sense(
    sent, received, frames=80, remove="static", max_range_m=15, clean_up=False, spectrogram=True
)
print(result)

# %% [markdown]
# The table has a row for each track after each map. These are the last rows of each.

# %%
tracks = result.table("tracks")
if "copy_of" in tracks:  # leave out multipath ghosts
    tracks = tracks[tracks["copy_of"].isna()]
print(tracks.groupby("id")[["time_s", "range_m", "velocity_mps", "azimuth_deg"]].last().round(2))

# %% [markdown]
# The plots show one range-Doppler map, the tracks, and the micro-Doppler of the longest track.

# %%
result.plot_map(10)
result.plot_tracks()
result.plot_spectrogram()
plt.show()
