"""What a radio without a clock does to a stream, and a stand-in for its blocks."""

from types import SimpleNamespace

import numpy as np
from gnuradio import analog, blocks, gr
from harness import complex_noise
from scipy import fft


def delayed(x, paths, length):
    """`length` samples of the sum of the (delay in samples, gain) paths, by one long FFT."""
    whole = int(min(delay for delay, _ in paths))
    size = fft.next_fast_len(len(x) + 4096)
    response = sum(
        gain * np.exp(-2j * np.pi * fft.fftfreq(size) * (delay - whole)) for delay, gain in paths
    )
    y = np.r_[np.zeros(whole, np.complex64), fft.ifft(fft.fft(x, size) * response).astype("c8")]
    return np.r_[y, np.zeros(max(length - len(y), 0), np.complex64)][:length]


def received(x, paths, jumps=(), noise=1e-4, after=0):
    """Each jump is (place in `x`, samples): that many are lost there, or inserted if negative."""
    latency = int(min(delay for delay, _ in paths))
    y = delayed(x, paths, len(x) + latency + 1 + after)
    for place, count in sorted(jumps, reverse=True):
        at = place + latency
        y = np.r_[y[:at], np.zeros(max(-count, 0), np.complex64), y[at + max(count, 0) :]]
    return y + np.float32(noise) * complex_noise(np.random.default_rng(3), len(y))


class _Side(gr.hier_block2):
    """Takes any setting, and remembers the gain unless its AGC is on."""

    def __init__(self, inputs, outputs):
        signatures = (gr.io_signature(n, n, gr.sizeof_gr_complex * n) for n in (inputs, outputs))
        super().__init__("stand-in", *signatures)
        self.gain_db, self.has_agc = None, False

    def get_gain(self):
        return self.gain_db

    def set_gain(self, channel, gain_db):
        self.gain_db = self.gain_db if self.has_agc else gain_db

    def set_gain_mode(self, channel, mode):
        self.has_agc = mode not in (False, "manual")

    def set_attenuation(self, channel, attenuation_db):
        self.gain_db = -attenuation_db

    def __getattr__(self, name):
        return (lambda *_: None) if name.startswith("set_") else super().__getattr__(name)


def untimed_radio(latency=0, echo=(0, 0.0)):
    """Takes the place of the modules gnuradio.soapy and gnuradio.iio, so that no device is opened.

    What its sink takes comes out of its source `latency` samples later, with an echo at (delay in
    samples, Doppler in cycles a sample). `air.set_dly` makes the latency jump.
    """
    sink, source, size = _Side(1, 0), _Side(0, 1), gr.sizeof_gr_complex
    source.has_agc = True  # as on a bladeRF 2.0 and a Pluto
    air, leakage, total = (
        blocks.delay(size, latency),
        blocks.multiply_const_cc(0.1),
        blocks.add_cc(),
    )
    air.set_tag_propagation_policy(gr.TPP_DONT)
    sink.connect(sink, air, leakage, total)
    turn = blocks.rotator_cc(2 * np.pi * echo[1])
    sink.connect(
        air, blocks.delay(size, echo[0]), turn, blocks.multiply_const_cc(0.003), (total, 1)
    )
    source.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 3e-4, 1, 2**16), (total, 2))
    source.connect(total, source)
    return SimpleNamespace(
        **dict.fromkeys(["sink", "fmcomms2_sink_fc32"], lambda *_: sink),
        **dict.fromkeys(["source", "fmcomms2_source_fc32"], lambda *_: source),
        get_pluto_uri=str,
        air=air,
    )
