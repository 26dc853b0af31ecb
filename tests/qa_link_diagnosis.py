"""What the link cannot survive is named, and nothing else is."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from command_line import call, result_of
from gnuradio import isac
from gnuradio.isac.blocks.mismatch_watch import MismatchWatch
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.link.diagnosis import Mismatch, diagnose
from harness import chain, run, stream
from link_tools import SCHEMES, channels, frames_of, noisy, random_packets, short
from scipy import signal

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
CONTENT = np.random.default_rng(0).bytes(5000)
LAYOUT = "--fft-len", 256, "--symbols", 64


@cache
def sent(waveform):
    packets = random_packets(2 * LinkTransmitter(waveform).capacity() // 508)
    return np.pad(frames_of(waveform, packets).ravel(), (3000, 5000))


def shifted(x, cycles):
    return (x * np.exp(2j * np.pi * cycles * np.arange(len(x)))).astype(np.complex64)


def resampled(x, ratio):
    return signal.resample(x, round(len(x) * ratio)).astype(np.complex64)


@each_scheme
@pytest.mark.parametrize("ratio", [1.001, 250 / 245.76, 2, 0.5])
def test_another_sample_rate(scheme, ratio):
    waveform = short(scheme)
    found = diagnose(waveform, noisy(waveform, resampled(sent(waveform), ratio), 10))
    assert found == Mismatch(rate_ratio=pytest.approx(ratio, 2e-4))


@each_scheme
@pytest.mark.parametrize("cycles", [0.14, -0.3])
def test_a_mistuning_with_the_band_cut_by_the_receivers_filter(scheme, cycles):
    waveform = short(scheme)
    x = resampled(shifted(resampled(sent(waveform), 2), cycles / 2), 0.5)
    assert diagnose(waveform, noisy(waveform, x, 10)) == Mismatch(
        offset=pytest.approx(cycles, 1e-3)
    )


@each_scheme
@pytest.mark.parametrize(
    "layout",
    [
        {"symbols_per_frame": 20},
        {"symbols_per_frame": 50},
        {"cp_len": 72},
        {"active_subcarriers": 600},
        {"fft_len": 512, "active_subcarriers": 408, "cp_len": 64},
    ],
    ids=str,
)
def test_a_different_waveform(scheme, layout):
    x = noisy(short(), sent(short(scheme, **layout)), 12)
    assert diagnose(short(), x) == Mismatch(layout=layout)


@each_scheme
def test_a_bad_channel_is_no_mismatch(scheme):
    waveform, rng = short(scheme), np.random.default_rng(1)
    x, delays = sent(waveform), np.array([0, 50e-9, 200e-9])
    for y, snr_db in [
        (x, 1),
        (0 * x, 10),
        (x[: 3000 + 20 * waveform.symbol_len], 20),
        (np.delete(x, np.s_[20_000:25_200]), 20),
        (channels.fading(waveform, x, delays, np.ones(3) / 3, 0.02, rng), 15),
        (x + channels.tone(waveform, len(x), 450, 30), 20),
    ]:
        assert diagnose(waveform, noisy(waveform, y, snr_db)) is None


@pytest.fixture
def x(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result_of("transmit", "-", "-o", "t", *LAYOUT, "--sample-rate", 2e6, stdin=CONTENT)
    return np.fromfile("t.sigmf-data", np.complex64)


def failure(samples, *options):
    samples.tofile("r.bin")
    done = call("receive", "r.bin", "-o", "out", *options)
    assert done.status == 1
    return done.out.decode() + done.err


def test_no_offset_is_given_in_hz_without_a_rate(x):
    shifted(x, 27_450 / 2e6).conj().tofile("r.cf32")
    receive = "receive", "r.cf32", "-o", "out", *LAYOUT
    result = result_of(*receive)
    assert (result["carrier_offset_hz"], result["mirrored"]) == (None, True)
    assert result["carrier_offset_subcarriers"] == pytest.approx(-27_450 / 2e6 * 256, 1e-4)
    assert b"carrier -3.514 subcarriers" in call(*receive).out
    assert b"carrier -27,450 Hz" in call(*receive, "--sample-rate", 2e6).out

    options = *LAYOUT, "--format", "cf32"
    assert "mistuned: the signal lies 0.250 of the sample rate above" in failure(
        shifted(x, 0.25), *options
    )
    assert "500,000 Hz below" in failure(shifted(x, -0.25), *options, "--sample-rate", 2e6)
    told = failure(resampled(x, 1.25), *options)
    assert "sample rate is about 1.25 times" in told and "S/s" not in told


def test_the_command_names_the_options_that_were_sent_with(x):
    options = "--fft-len 256 --subcarriers 204 --cp-len 32 --symbols 64"
    assert options in failure(x, "--format", "cf32")
    one = x[: 64 * 288]
    told = failure(one, "--format", "cf32", "--fft-len", 256)
    assert "cut short, or it was sent with a different waveform, by its look --symbols 64" in told


@pytest.mark.parametrize(
    ("true", "given"), [("ci16", "cf32"), ("cf32", "ci16"), ("ci16", "ci8"), ("cu8", "ci8")]
)
def test_a_wrong_format_is_named(x, true, given):
    parts = noisy(short(), x, 20).view(np.float32)
    stored = {
        "cf32": parts,
        "ci16": (parts * 8000).astype("i2"),
        "cu8": (parts * 50 + 128).astype("u1"),
    }
    assert f"give --format {true};" in failure(stored[true], *LAYOUT, "--format", given)


def test_samples_of_another_datatype_may_replace_those_of_the_recording(x):
    (x.view(np.float32) * 32767).astype("<i2").tofile("t.sigmf-data")
    assert "give --format ci16" in call("receive", "t", "-o", "out").err
    assert result_of("receive", "t.sigmf-data", "--format", "ci16", "-o", "out")["complete"]
    assert Path("out").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("symbols", "cycles", "cause"),
    [(50, 0, "symbols_per_frame 50"), (32, 0.25, "lies 61,4"), (32, 0, None)],
)
def test_the_block_logs_a_mismatch_once(symbols, cycles, cause):
    x = shifted(np.tile(sent(short(symbols_per_frame=symbols)), 14), cycles)[:1_100_000]
    receiver, warnings = isac.link_receiver(short()), []
    receiver._watch = MismatchWatch(short(), warnings.append)
    run(chain(stream(noisy(short(), x)), receiver))
    assert [cause in warning for warning in warnings] == [True] * bool(cause)
