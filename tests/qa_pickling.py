"""Public objects go on alike after pickle or copy, and in another process, or else refuse."""

import copy
import gc
import io
import multiprocessing
import os
import pickle
import sys
import tarfile

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import link, radar
from harness import PATIENCE_S, ROOT, complex_noise
from recording_files import SMALL, write_sigmf
from scipy.io import savemat, wavfile

X = complex_noise(np.random.default_rng(0), 100)
STORED = ROOT / "tests/releases/3c9b645"
WAVEFORM = isac.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=40)


def pickled(item):
    return pickle.loads(pickle.dumps(item))


def copies(item):
    return pickled(item), copy.deepcopy(item)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.tofile("x.cf32")


@pytest.mark.parametrize("name", ["x.cf32", "s", "a.sigmf", "x.wav", "x.npy", "x.mat"])
def test_a_recording_keeps_its_own_samples(name, tmp_path, monkeypatch):
    write_sigmf(tmp_path / "s", X)
    with tarfile.open("a.sigmf", "w") as tar:
        tar.add("s.sigmf-data"), tar.add("s.sigmf-meta")
    wavfile.write("x.wav", 8000, X.view("f4").reshape(-1, 2))
    np.save("x.npy", X), savemat("x.mat", {"x": X}), (-X).tofile("y.cf32")
    recording = isac.open_recording(name)
    stored, kept = pickle.dumps(recording), [copy.copy(recording), copy.deepcopy(recording)]
    del recording
    gc.collect(0)
    others = [isac.open_recording("y.cf32") for _ in range(4)]  # which take the freed descriptors
    monkeypatch.chdir("/")
    for each in pickle.loads(stored), *kept:
        each.verify()
        assert np.array_equal(each.read(), -others[0].read())


def test_another_process_reads_a_recording_or_says_why_not():
    with multiprocessing.get_context("fork").Pool(1) as pool:  # before there is anything to inherit
        recording = isac.open_recording(STORED / "ofdm-received")
        samples = pool.apply_async(recording.read).get(PATIENCE_S)
        assert np.array_equal(samples, np.fromfile(STORED / "ofdm-received.sigmf-data", "<c8"))
    assert np.array_equal(pickled(recording).correction(0), recording.correction(0))

    recording = isac.open_recording("x.cf32")
    stored, before = pickle.dumps(recording), os.stat("x.cf32")  # noqa: PTH116
    (-X).tofile("x.cf32")
    os.utime("x.cf32", ns=(before.st_atime_ns, before.st_mtime_ns))
    restored = pickle.loads(stored)
    with pytest.raises(ValueError, match=r"x\.cf32 was changed"):
        restored.read()


def test_a_recording_without_a_file_is_copied_but_not_pickled(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(X.tobytes())))
    recording = isac.open_recording("-", format="cf32")
    assert np.array_equal(copy.deepcopy(recording).read(), X)
    with pytest.raises(TypeError, match="came from a pipe"):
        pickle.dumps(recording)


@pytest.mark.parametrize("code_rate", [None, 0.5])
def test_a_link_goes_on_in_the_middle_of_a_frame(code_rate):
    sender, receiver = link.LinkTransmitter(WAVEFORM, code_rate), link.LinkReceiver(WAVEFORM)
    sender.send(b"hello")
    others = copies(sender)
    frame = sender.next_frame()
    assert all(np.array_equal(other.next_frame(), frame) for other in others)
    receiver.receive(frame[:2000])
    for other in copies(receiver):
        (heard,) = pickled(other.receive(frame[2000:]) + other.flush())
        assert [packet.payload for packet in heard.packets] == [b"hello"]


def test_a_radar_goes_on_in_the_middle_of_an_interval():
    x = link.LinkTransmitter(WAVEFORM).next_frame()
    scene = dsp.Scene(WAVEFORM, [dsp.PointTarget(3, 0, -10)], noise_db=-20)
    integrator = radar.Integrator(radar.Processing(WAVEFORM, frames=2, remove="nothing"))
    integrator.add(0, x, scene.receive(x))
    scenes, integrators = copies(scene), copies(integrator)
    expected = integrator.add(1, x, scene.receive(x))
    found = radar.Detector().find_targets(expected).targets
    assert found[0].range_m == pytest.approx(3, abs=0.05)
    for other_scene, other in zip(scenes, integrators, strict=True):
        measurement = pickled(other.add(1, x, other_scene.receive(x)))
        assert np.array_equal(measurement.power, expected.power)
        assert pickled(radar.Detector().find_targets(measurement)).targets == found


def test_a_result_comes_back_whole():
    result = isac.sense(STORED / "array-sent", STORED / "array-received")
    for other in copies(result):
        assert (other.targets, other.notes) == (result.targets, result.notes)
        assert np.array_equal(other[0].power, result[0].power)


@pytest.mark.parametrize("way", [pickle.dumps, copy.copy, copy.deepcopy])
def test_a_block_refuses(way):
    with pytest.raises(TypeError, match="ofdm_source cannot be pickled or copied"):
        way(isac.ofdm_source(SMALL))
