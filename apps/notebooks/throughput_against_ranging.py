# %% [markdown]
# # Throughput against range error: shaped power, QAM and a shaped constellation
#
# Run this as a script, or open it as a notebook with Jupytext, VS Code or Spyder. It takes about
# four CPU-minutes.

# %%
import matplotlib.pyplot as plt
import numpy as np
from gnuradio import isac
from gnuradio.isac import dsp

# %% [markdown]
# A design is a constellation, and a limit on the variance of its power, where 0 is flat. The shaped
# points are those of 64QAM, with most of the probability on the middle rings. The first radar is
# ours. The other two report each peak of their filter's output that passes CFAR.

# %%
TRIALS, RADIO = 150, None  # "x410" gives the radar that radio's faults
LEVEL_DB = 10 * np.log10(256 / 204) - 15  # of a subcarrier at flat power, in dBFS
waveform = isac.Waveform(sample_rate=61.44e6, fft_len=256, active_subcarriers=204, cp_len=32)
qam = dsp.constellation_points("64qam")
rings = dsp.Constellation(qam, np.exp(-3 * (abs(qam) ** 2 - 1) ** 2))
designs = {"shaped QPSK": ("qpsk", 1), "flat QPSK": ("qpsk", 0), "shaped 16QAM": ("16qam", 1)}
designs |= {"flat 16QAM": ("16qam", 0), "flat 64QAM": ("64qam", 0), "shaped points": (rings, 0)}
plain = {name: {"filter": name, "cfar_only": True} for name in ("matched", "reciprocal")}
radars = {"CLEAN": {"filter": "matched"}, **plain}
limits = {"alpha": 0.5, "max_psl_db": -13.2, "frequencies": waveform.frequencies}


# %% [markdown]
# The transmitter knows the channel, picks its code rate, and fills a superframe. The throughput is
# what the receiver decodes. A shaped constellation has no link, only its mutual information.


# %%
def link(rng, points, power, taps, snr, snr_db):
    if points == rings:
        grid = rings.draw(rng, (256, 204)) * 10 ** (LEVEL_DB / 20)
        return dsp.ofdm_modulate(waveform, grid, power), None
    sender = dsp.link.LinkTransmitter(waveform, "auto", version=3, constellation=points)
    sender.adapt(dsp.link.LinkReport(snr, margin_db=0.3))
    count, size = sender.codewords(power)
    for _ in range(count):
        sender.send(rng.bytes(size))
    sent = np.array([sender.next_frame(power) for _ in range(sender.frames_per_superframe)])
    air = dsp.Scene(waveform, leakage_db=0, noise_db=LEVEL_DB - snr_db, seed=rng.integers(2**31))
    receiver = dsp.link.LinkReceiver(waveform, version=3)
    receiver.receive(air.receive(np.convolve(np.pad(sent.ravel(), 500), taps)))
    return sent[0], 8 * receiver.status.payload_bytes / (len(sent) * 256 * 204)


# %% [markdown]
# A trial draws a Rayleigh channel and a scene. The radar sees one frame. A mover at 8 m has an E/N₀
# of 65 dB, and its sidelobes may hide the six of 30 dB whose ranges we want. One of those is found
# if a detection lies within half a resolution cell of it.


# %%
def trial(rng, snr_db, design):
    taps = rng.normal(size=(8, 2)) @ [1, 1j] * np.exp(-np.arange(8) / 4)
    gains = abs(np.fft.fft(taps, 256)[waveform.subcarriers]) ** 2
    taps, snr = taps / gains.mean() ** 0.5, gains / gains.mean() * 10 ** (snr_db / 10)
    ranges, speeds = np.r_[8, 22:73:10] + rng.uniform(-1.5, 1.5, 7), rng.uniform(10, 60, 7)
    targets = [*zip(ranges, speeds * rng.choice([-1, 1], 7), [-10] + 6 * [-45], strict=True)]
    noise_db, seed = LEVEL_DB + 10 * np.log10(256 * 204) - 45 - 30, rng.integers(2**31)
    scene = dsp.Scene(waveform, targets, noise_db=noise_db, seed=seed, impairments=RADIO)
    best = dsp.allocate(snr, max_variance=design[1], constellation=design[0], **limits)
    sent, bits = link(rng, design[0], best.power, taps, snr, snr_db)
    echo, out = scene.receive(sent), {"throughput": bits, "information": best.rate}
    for name, options in radars.items():
        found = isac.sense(sent, echo, waveform=waveform, max_range_m=78, **options).targets
        seen = np.array([f.range_m + 1j * f.velocity_mps for f in found])
        apart = seen - [[r + v * found[0].time_s + 1j * v] for r, v, _ in targets[1:]]
        is_hit = (abs(apart.real) < 1.53) & (abs(apart.imag) < 2.23)
        out |= {name: apart.real[is_hit], f"{name} found": is_hit.any(axis=1)}
        out[f"{name} false"] = len(found) - 1 - is_hit.any(axis=1).sum()
    return out | {"bound": best.range_std_m(30)}


sweep = {"snr_db": [0, 20], "design": designs}
study = isac.run_study(trial, sweep, TRIALS, rms=[*radars, "bound"])
print(study.table().set_index([*sweep]).filter(regex="(?<!_low)(?<!_high)$").round(4).to_string())

# %% [markdown]
# Dots are decoded data. Circles are the mutual information, which has paid for no pilots and no
# code. The bars are the range error's 95% intervals.

# %%
figure, panels = plt.subplots(2, 3, figsize=(11, 6), sharex="col", sharey="row", layout="tight")
for k, row in enumerate(study.rows):
    for axes, name in zip(panels[k // 6], radars, strict=True):
        x, y = [1e3 * row[name + end] for end in ("_low", "", "_high")], row["information"]
        axes.plot(x, [y] * 3, f"C{k % 6}o-", markevery=[1], fillstyle="none")
        axes.plot(x, [row["throughput"]] * 3, f"C{k % 6}o-", markevery=[1], label=row["design"])
        axes.set(title=f"{name}, link at {row['snr_db']} dB", xlabel="RMS range error (mm)")
figure.supylabel("Bits for each subcarrier and symbol"), panels[1, 0].legend(loc=4, fontsize=8)
plt.show()
