"""The trade-off with nothing assumed: bytes through the link, and ranges from the radar.

The link runs its own loop of channel, allocation and code rate. The radar measures its frames.

The prediction is QPSK's mutual information and the ranging bound, for the allocation that the true
channel would get.
"""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from ... import dsp
from ...dsp.link import LinkReceiver, LinkTransmitter
from ...dsp.phy.ofdm import DEFAULT_BACKOFF_DB
from ...dsp.radar import Detector, Integrator, Processing
from ...dsp.units import from_db, to_db
from .study import Outcome, Study, complex_noise

WAVEFORM = dsp.Waveform()
ALPHAS = 0.0, 0.3, 0.5, 0.7, 1.0
LINK_SNR_DB = -10.0
DELAY_SPREAD_S = 60e-9
CARRIER_OFFSET = 1.3  # in subcarriers
PACKET_LEN = 500
SETTLING_FRAMES = 2
ECHO_SNR_DB = 30.0
RANGES_M = np.linspace(8, 64, 8)
VELOCITIES_MPS = np.linspace(-140, 140, 8)
# The power in one bin of the FFT, at flat power.
_BIN_DB = float(to_db(WAVEFORM.fft_len / WAVEFORM.active_subcarriers)) - DEFAULT_BACKOFF_DB


def trade_off(study: Study) -> Outcome:
    out, rng, frames = Outcome(2), study.random(), study.trials(40)
    taps = _rayleigh_taps(rng)
    snr = from_db(LINK_SNR_DB) * _gains(taps)

    def predicted(alpha: float) -> tuple[float, float]:
        allocation = _allocate(snr, alpha)
        return 1e3 * allocation.range_std_m(ECHO_SNR_DB), allocation.rate

    def measured(alpha: float) -> tuple[float, float]:
        sent, sizes = zip(*_link(rng, taps, alpha, frames), strict=True)
        errors = np.concatenate([_range_errors(rng, frame) for frame in sent])
        cells = WAVEFORM.symbols_per_frame * WAVEFORM.active_subcarriers
        return 1e3 * np.sqrt(np.mean(errors**2)), 8 * sum(sizes) / (frames * cells)

    curves = (predicted, np.linspace(0, 1, 51), "-"), (measured, np.array(ALPHAS), "o")
    for curve, alphas, style in curves:
        name, (errors_mm, rates) = curve.__name__, np.transpose([curve(a) for a in alphas])
        for axes, unit in zip(out.panels, (1, rates[-1]), strict=True):
            axes.plot(errors_mm, rates / unit, style, label=name)
        out.record(source=name, alpha=alphas, rate=rates, range_error_m=errors_mm / 1e3)
        for end in 0, -1:
            out.findings[f"rate_{name}_alpha_{alphas[end]:g}"] = rates[end]
            out.findings[f"range_error_mm_{name}_alpha_{alphas[end]:g}"] = errors_mm[end]
    for alpha, error_mm, rate in zip(ALPHAS, errors_mm, rates, strict=True):
        out.panels[0].annotate(f" α = {alpha:g}", (error_mm, rate), fontsize="small", va="top")
    label = f"RMS range error at E/N₀ = {ECHO_SNR_DB:g} dB (mm)"
    out.panels[0].set(xlabel=label, ylabel="Bits for each subcarrier and symbol", ylim=0)
    out.panels[0].set_title(f"Mutual information and payload at −{-LINK_SNR_DB:g} dB")
    out.panels[1].set(xlabel=label, ylabel="Rate over that at α = 1", title="Their shapes", ylim=0)
    for axes in out.panels:
        axes.margins(x=0.12)
        axes.legend(fontsize="small", loc="lower right")
    return out


def _allocate(snr: np.ndarray, alpha: float) -> dsp.Allocation:
    return dsp.allocate(snr, alpha, 1, rate="qpsk", frequencies=WAVEFORM.frequencies)


def _rayleigh_taps(rng: np.random.Generator) -> np.ndarray:
    spread = DELAY_SPREAD_S * WAVEFORM.sample_rate
    taps = complex_noise(rng, int(6 * spread)) * np.exp(-np.arange(int(6 * spread)) / spread / 2)
    return (taps / np.sqrt(_gains(taps).mean())).astype(np.complex64)


def _gains(taps: np.ndarray) -> np.ndarray:
    return np.abs(np.fft.fft(taps, WAVEFORM.fft_len)[WAVEFORM.subcarriers]) ** 2


def _link(
    rng: np.random.Generator, taps: np.ndarray, alpha: float, frames: int
) -> Iterator[tuple[np.ndarray, int]]:
    """Each frame as it was sent, and the bytes that it delivered, once the loop has settled."""
    transmitter, receiver, power = LinkTransmitter(WAVEFORM, "auto"), LinkReceiver(WAVEFORM), None
    times = np.arange(WAVEFORM.frame_len + len(taps) - 1) / WAVEFORM.fft_len
    mistuning = np.exp(2j * np.pi * CARRIER_OFFSET * times).astype(np.complex64)
    deviation = np.float32(np.sqrt(from_db(_BIN_DB - LINK_SNR_DB) / 2))
    for index in range(SETTLING_FRAMES + frames):
        while (transmitter.queued - 1) * PACKET_LEN < transmitter.capacity(power, empty=[]):
            transmitter.send(rng.bytes(PACKET_LEN))
        sent, before = transmitter.next_frame(power, empty=[]), receiver.status.payload_bytes
        noise = deviation * rng.standard_normal(2 * len(times), np.float32).view(np.complex64)
        for frame in receiver.receive(signal.oaconvolve(sent, taps) * mistuning + noise):
            assert frame.report
            transmitter.adapt(frame.report)
            power = _allocate(frame.report.snr, alpha).power
        if index >= SETTLING_FRAMES:
            yield sent, receiver.status.payload_bytes - before


def _range_errors(rng: np.random.Generator, sent: np.ndarray) -> np.ndarray:
    """Of the strongest detection at each target's velocity."""
    targets = [
        dsp.PointTarget(range_m + rng.random(), velocity, 0, rng.uniform(0, 2 * np.pi))
        for range_m, velocity in zip(RANGES_M, rng.permutation(VELOCITIES_MPS), strict=True)
    ]
    energy_db = float(to_db(WAVEFORM.symbols_per_frame * WAVEFORM.active_subcarriers)) + _BIN_DB
    scene = dsp.Scene(
        WAVEFORM, targets, noise_db=energy_db - ECHO_SNR_DB, seed=int(rng.integers(2**31))
    )
    measurement = Integrator(Processing(WAVEFORM, clean_up=False)).add(0, sent, scene.receive(sent))
    assert measurement
    result = Detector().detect(measurement)

    def error(target: dsp.PointTarget) -> float:
        near = (
            each
            for each in result.targets
            if abs((each.velocity_mps or 0) - target.velocity_mps) < 5
        )
        return max(near, key=lambda each: each.snr_db).range_m - target.range_at(result.time_s)

    return np.array([error(target) for target in targets])
