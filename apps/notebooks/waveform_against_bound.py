# %% [markdown]
# # Your own waveform or allocation against the Cramér-Rao bound
#
# Run this as a script, or open it as a notebook with Jupytext, VS Code or Spyder.

# %%
import matplotlib.pyplot as plt
import numpy as np
from gnuradio import isac
from gnuradio.isac import dsp

# %% [markdown]
# We compare three signals: OFDM with flat power, OFDM with power moved to the edges of the band,
# and a chirp over half of the sample rate. Add any array of samples, or any `power`, of your own.

# %%
waveform = isac.Waveform(fft_len=256, active_subcarriers=204, cp_len=32, symbols_per_frame=1)
rng = np.random.default_rng(0)
qpsk = rng.choice(dsp.constellation_points("qpsk"), (1, 204))
power = dsp.allocate(np.full(204, 10.0), alpha=0.3, max_variance=0.5).power
signals = {
    "OFDM, flat": dsp.ofdm_modulate(waveform, qpsk),
    "OFDM, allocated": dsp.ofdm_modulate(waveform, qpsk, power),
    "chirp": np.exp(0.5j * np.pi * np.arange(-144, 144) ** 2 / 288),
}

# %% [markdown]
# The bound follows from the signal's RMS bandwidth and the echo's E/N₀. The measured error is that
# of the strongest detection, over many draws of the noise.

# %%
RANGE_M, TRIALS = 20.0, 60
snrs_db = np.array([20, 30])


def bound_m(x: np.ndarray) -> np.ndarray:
    frequencies = np.fft.fftfreq(4 * len(x), 1 / waveform.sample_rate)
    bandwidth = dsp.rms_bandwidth(frequencies, abs(np.fft.fft(x, len(frequencies))) ** 2)
    return dsp.ranging_bound(bandwidth, 10 ** (snrs_db / 10))


def trial(rng: np.random.Generator, x: np.ndarray, snr_db: float) -> dict:
    noise_db, seed = 10 * np.log10(np.sum(abs(x) ** 2)) - snr_db, rng.integers(2**31)
    scene = dsp.Scene(waveform, [isac.PointTarget(RANGE_M)], noise_db=noise_db, seed=seed)
    y = scene.receive(np.pad(x, (0, 100)))
    found = isac.sense(x, y, sample_rate=waveform.sample_rate, max_targets=1).targets
    return {"error_m": found[0].range_m - RANGE_M if found else None}


rows = isac.run_study(trial, {"x": signals, "snr_db": snrs_db}, TRIALS, rms="error_m").rows
errors_m = {name: [row["error_m"] for row in rows if row["x"] == name] for name in signals}

# %% [markdown]
# The lines are the bounds. With 60 trials, a measured point scatters by 9% about its true value.

# %%
_, axes = plt.subplots(layout="constrained")
for name, x in signals.items():
    print(f"{name}: the error is {np.mean(errors_m[name] / bound_m(x)):.2f} times the bound")
    (line,) = axes.semilogy(snrs_db, bound_m(x), label=name)
    axes.semilogy(snrs_db, errors_m[name], "o", color=line.get_color())
axes.set(xlabel="E/N₀ (dB)", ylabel="RMS range error (m)", title="Bounds and measured errors")
axes.grid(which="both", alpha=0.3)
axes.legend()
plt.show()
