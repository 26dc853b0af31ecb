"""Saves what every family of kernels gives for fixed inputs: kernel_outputs.py FILE.npz."""

import sys

import numpy as np
from gnuradio.isac import bindings, dsp
from gnuradio.isac.bindings.codes import Ldpc
from gnuradio.isac.dsp import link, radar, simulation
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from link_tools import SCHEMES, code, frames_of, random_packets, short


def transforms(rng):
    for n in 13, 64, 256, 816, 1024, 1280, 4096, 100_003, 2**18:
        x = rng.standard_normal((2, 2 * n), np.float32).view(np.complex64)
        yield dsp.autocorrelation(x) / n
        yield dsp.isl(x)


def codewords(rng):
    """Blocks that fail must agree too."""
    for rate in 0.15, 0.3, 0.5, 0.88:
        for k in np.geomspace(24, 3824 if rate < 1 / 3 else 8448, 24).astype(int):
            kernel, messages = Ldpc(k, round(k / rate)), rng.integers(0, 2, (1, k), np.uint8)
            for snr_db in 12, 10 * np.log10(4**rate - 1):
                yield from kernel.decode(*code.soft_bits(kernel.encode(messages), snr_db, rng))


def allocations(rng):
    snr = rng.exponential(10, 204)
    for limits in {}, {"max_psl_db": -13}:
        yield np.array([dsp.allocate(snr, 0.5, 0.5, **limits).objective])


def systems(rng):
    """Packets, and targets that are scaled to agree within 0.1 m, m/s and degrees."""
    targets = [(12.2, 90, -43, 0, 20), (31.1, -170, -53, 0, -30), simulation.Room()]
    for scheme, rate, faults in zip(SCHEMES, (1 / 2, None), ("x410", "b210"), strict=True):
        waveform, antennas = short(scheme, symbols_per_frame=64), {"antennas_m": (0, 0.005)}
        frames = frames_of(waveform, random_packets(30), code_rate=rate)[:3]
        scene = dsp.Scene(waveform, targets, impairments=faults, **antennas)
        ys = scene.receive_frames(frames)
        heard = link.LinkReceiver(waveform).receive(ys[0].ravel())
        yield np.frombuffer(b"".join(p.payload for each in heard for p in each.packets), np.uint8)
        integrator = radar.Integrator(radar.Processing(waveform, frames=3, **antennas))
        *_, measurement = map(integrator.add, range(3), frames, ys.swapaxes(0, 1))
        found = radar.Detector().detect(measurement).targets
        yield np.array([(t.range_m, t.velocity_mps, t.azimuth_deg) for t in found]) / 1000


def whole_frames(rng):
    """Those of the default waveform are cut into many pieces."""
    waveform = dsp.Waveform(scheme="otfs")
    sent = np.empty((2, waveform.frame_len), np.complex64)
    grids = rng.choice(dsp.constellation_points("qpsk"), (2, 816, 256))
    FrameModulator(waveform).modulate_otfs(grids, sent.ravel())
    yield sent
    received = dsp.Scene(waveform, [(12, 90, -20), (31, -170, -50)]).receive_frames(sent)
    for measurement in map(
        radar.Integrator(radar.Processing(waveform)).add, (0, 1), sent, received
    ):
        found = radar.Detector().detect(measurement).targets
        yield np.array([(t.range_m, t.velocity_mps) for t in found]) / 1000


def bursts(rng):
    waveform = dsp.Waveform(
        fft_len=80, active_subcarriers=62, cp_len=16, symbols_per_frame=16, frame_period_s=1e-4
    )
    bits = rng.integers(0, 256, 32 * 16 * 62 // 4, np.uint8).reshape(32, -1)
    sent = np.empty((32, waveform.frame_len), np.complex64)
    for row, frame in zip(bits, sent, strict=True):
        FrameModulator(waveform).modulate_bits(row, "qpsk", frame)
    faults = simulation.Preset((simulation.Amplifier(6),), leakage_db=-5, noise_db=-60)
    received = dsp.Scene(waveform, [(5, 2, -40)], impairments=faults).receive_frames(sent)
    *_, measurement = map(
        radar.Integrator(radar.Processing(waveform, frames=32)).add, range(32), sent, received
    )
    yield measurement.grid / np.abs(measurement.grid).max()


def scenes(rng):
    """Without the ADC, whose rounding would magnify the least difference."""
    radio = simulation.preset(["x410", *simulation.preset("b210").parts]).without(simulation.Adc)
    targets = [simulation.Room(), simulation.Drone([(1, 2)]), (7.7, 120, -10)]
    scene = dsp.Scene(short("ofdm"), targets, impairments=radio, antennas_m=(0, 0.005))
    yield scene.receive(rng.standard_normal(6000).view(complex), 10**9) * 10
    targets = [simulation.Site([(-3, 0), (-3, 6), (4, 6)]), simulation.Walker([(0, 3), (1, 5)])]
    scene = dsp.Scene(short("ofdm"), targets, antennas_m=(0, 0.005))
    yield scene.receive(rng.standard_normal(2000).view(complex), 10**8) * 10


def outputs():
    families = transforms, codewords, allocations, systems, scenes, bursts, whole_frames
    return {
        f"{family.__name__} {k}": value
        for family in families
        for k, value in enumerate(family(np.random.default_rng(0)))
    }


if __name__ == "__main__":
    np.savez(sys.argv[1], instruction_set=bindings.INSTRUCTION_SET, **outputs())
