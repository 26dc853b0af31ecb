"""The scene, against echoes of tones written straight from the formula."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from gnuradio import blocks, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import simulation as sim
from harness import chain, complex_noise, frame_tag, frame_tags, run, stream

C = 299_792_458.0
SMALL = isac.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=8)
TARGETS = [(0.2, 0, -3), (7.77, 120.0, -10), (21.3, -45.0, -20, 1.0)]


def tones(t, rate):
    return sum(np.exp(2j * np.pi * (f * rate * t + f)) for f in (-0.44, -0.17, 0.03, 0.31, 0.44))


def through_block(x, tags=(), max_items=None, waveform=SMALL, **scene):
    sink = blocks.vector_sink_c()
    run(chain(stream(x, tags), isac.scene_simulator(waveform, **scene), sink), max_items)
    return np.array(sink.data(), np.complex64), frame_tags(sink)


@pytest.mark.parametrize("range_m", [0.0, 0.2, 7.77, 61.0, 900.0])
@pytest.mark.parametrize("velocity", [0.0, 25.0])
def test_echo_follows_the_formula(range_m, velocity):
    waveform, clock = isac.Waveform(), 10**7
    t = (clock + np.arange(8000)) / waveform.sample_rate
    scene = dsp.Scene(waveform, [isac.PointTarget(range_m, velocity, -6, 0.5)])
    y = scene.receive(tones(t, waveform.sample_rate), clock)
    expected = (
        10 ** (-6 / 20)
        * tones(t - 2 * (range_m + velocity * t) / C, waveform.sample_rate)
        * np.exp(0.5j - 4j * np.pi * velocity * t * waveform.carrier / C)
    )
    error = np.mean(np.abs(y - expected)[2000:-32] ** 2) / np.mean(np.abs(expected) ** 2)
    assert error < (1e-9 if velocity == 0 else 2e-8)


def test_leakage_and_noise_have_their_levels():
    x = complex_noise(np.random.default_rng(0), 200_000)
    noise = dsp.Scene(SMALL, leakage_db=-20, noise_db=-30).receive(x) - 0.1 * x
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1e-3, rel=0.01)
    assert abs(np.mean(noise**2)) < 2e-5


def test_snr_is_what_a_receiver_measures():
    scene = dsp.Scene(SMALL, [(1.3, 0, -3), (4.0, 0, -6, 2.0)], leakage_db=-5, noise_db=-20)
    sent = np.random.default_rng(2).choice(dsp.constellation_points("qpsk"), (4000, 48))
    x = dsp.ofdm_modulate(SMALL, sent)
    gains = dsp.ofdm_demodulate(SMALL, scene.receive(x), advance=4) / sent
    predicted = scene.snr(10 * np.log10(np.mean(np.abs(x) ** 2)))
    np.testing.assert_allclose(np.abs(gains.mean(axis=0)) ** 2 / 0.01, predicted, 0.03, 0.2)


def test_snr_counts_bodies_the_leakages_paths_and_the_adc():
    radio = replace(sim.preset("x410"), parts=[sim.Adc(9)], leakage_db=-25)
    scene = dsp.Scene(SMALL, [sim.Room(9, 2, 5), sim.Walker([(0, 2)])], impairments=radio)
    sent = np.random.default_rng(2).choice(dsp.constellation_points("qpsk"), (4000, 48))
    x = dsp.ofdm_modulate(SMALL, sent)
    gains = dsp.ofdm_demodulate(SMALL, scene.receive(0.2 * x), advance=4) / sent
    quiet = dsp.Scene(SMALL, [(0.0, 0, -20)], None, impairments=radio).receive(x) - 0.1 * x
    measured = np.abs(gains.mean(axis=0)) ** 2 / quiet.var()
    predicted = scene.snr(10 * np.log10(np.mean(np.abs(0.2 * x) ** 2)))
    np.testing.assert_allclose(measured, predicted, 0.03, 0.2)


def test_a_target_that_leaves_comes_back_in_at_the_other_end():
    impulse = np.eye(1, 200)[0]
    scene = dsp.Scene(SMALL, [(10, -5)], max_range_m=50)
    y = scene.receive(impulse, clock=round(4 * SMALL.sample_rate))
    assert np.argmax(np.abs(y)) == round(2 * 40 / C * SMALL.sample_rate)


@pytest.mark.parametrize("tagged", [False, True])
def test_chunk_sizes_do_not_matter(tagged):
    x = complex_noise(np.random.default_rng(1), 6 * SMALL.frame_len)
    tags = [frame_tag(SMALL.frame_len * k, 3 * k) for k in range(6) if tagged]
    scene = {"targets": TARGETS, "leakage_db": 0, "noise_db": -30, "seed": 4}
    whole, seen = through_block(x, tags, **scene)
    assert len(whole) == len(x)
    assert seen == [(SMALL.frame_len * k, 3 * k) for k in range(6) if tagged]
    for max_items in (1, 7, 100, 641):
        assert np.array_equal(through_block(x, tags, max_items, **scene)[0], whole)


BODIES = [sim.Room(), sim.Walker([(0, 3), (2, 8)]), sim.Drone([(1, 5)])]
EVERYTHING = [
    "x410",
    *sim.preset("b210").parts,
    sim.Tone(-30),
    sim.BurstInterference(-30, duty_cycle=0.5, burst_s=1e-6),
]


@pytest.mark.parametrize("radio", [sim.preset(EVERYTHING), sim.preset(EVERYTHING).without(sim.Adc)])
def test_chunk_sizes_do_not_matter_with_bodies_and_impairments(radio):
    x = 0.1 * complex_noise(np.random.default_rng(1), 3 * SMALL.frame_len)
    tags = [frame_tag(SMALL.frame_len * k, 3 * k) for k in range(3)]
    scene = {"targets": [*BODIES, TARGETS[1]], "impairments": radio}
    whole, _ = through_block(x, tags, **scene)
    assert len(whole) == len(x)
    for max_items in (37, 100, 641):
        assert np.array_equal(through_block(x, tags, max_items, **scene)[0], whole)
    assert not np.array_equal(through_block(x, tags, seed=1, **scene)[0], whole)


@pytest.mark.parametrize("period_len", [640, 641, 1501])
def test_pieces_of_any_length_give_the_samples_of_one_long_call(period_len):
    waveform = replace(SMALL, frame_period_s=period_len / SMALL.sample_rate)
    rng = np.random.default_rng(3)
    x = 0.1 * complex_noise(rng, 300_000 if period_len == 640 else 9000)
    whole, cut = (dsp.Scene(waveform, BODIES, impairments=EVERYTHING) for _ in range(2))
    edges = [0, 1, 2, 5, 2000, 2001, len(x) - 1003, len(x) - 996, len(x)]
    pieces = [cut.receive(x[a:b], a - 77, x[b:]) for a, b in pairwise(edges)]
    assert np.array_equal(np.concatenate(pieces), whole.receive(x, -77))


def test_a_gap_may_be_left_out():
    frames = 0.1 * complex_noise(np.random.default_rng(1), 2 * SMALL.frame_len).reshape(2, -1)
    filled, skipping = (dsp.Scene(SMALL, BODIES, 0, None, impairments=EVERYTHING) for _ in range(2))
    y = filled.receive(np.concatenate([frames[0], np.zeros(50_000), frames[1]]))
    assert np.array_equal(skipping.receive(frames[0]), y[: SMALL.frame_len])
    later = skipping.receive(frames[1], SMALL.frame_len + 50_000)
    assert np.array_equal(later, y[-SMALL.frame_len :])


@pytest.mark.parametrize("radio", [None, sim.PhaseNoise({1e6: -100}, "tx")])
def test_no_echo_reaches_over_a_gap_and_the_frames_are_left_alone(radio):
    waveform = replace(SMALL, frame_period_s=1e-4)
    frames = np.array([np.ones(640), np.zeros(640)], np.complex64)
    scene = dsp.Scene(waveform, TARGETS, impairments=radio)
    for y in scene.receive_frames(frames), [scene.receive(frames[k], k * 10**6) for k in (0, 1)]:
        assert y[0].all() and not y[1].any()
    assert (frames[0] == 1).all()


def test_the_result_may_replace_the_frames_and_a_wrong_place_for_it_is_named():
    scene = dsp.Scene(replace(SMALL, frame_period_s=1e-4), TARGETS)
    frames = complex_noise(np.random.default_rng(0), 1280).reshape(2, -1).astype(np.complex64)
    expected = scene.receive_frames(frames)
    scene.rewind()
    assert np.array_equal(scene.receive_frames(frames, 0, frames), expected)
    for out in frames[:1], frames.astype(complex), np.tile(frames, 2)[:, ::2]:
        with pytest.raises(ValueError, match=r"out must be .* \(2, 640\)"):
            scene.receive_frames(frames, 0, out)


def test_tags_carry_the_doppler_phase_over_missing_frames():
    tags = [frame_tag(0, 0), frame_tag(SMALL.frame_len, 7)]
    y, _ = through_block(np.ones(2 * SMALL.frame_len), tags, targets=[(1.0, 30.0)])
    t = (7 * SMALL.frame_len + 300) / SMALL.sample_rate
    expected = np.exp(-4j * np.pi * 30 * t * SMALL.carrier / C)
    assert y[SMALL.frame_len + 300] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "scene"),
    [
        ("range_m", {"targets": [(-1, 0, 0)]}),
        ("velocity_mps", {"targets": [(1, np.nan, 0)]}),
        ("targets", {"targets": [5.0]}),
        ("targets", {"targets": [(1e12,)]}),
        ("noise_db", {"noise_db": "loud"}),
        ("leakage_db", {"leakage_db": np.inf}),
        ("max_range_m", {"targets": [(30,)], "max_range_m": 20}),
        ("seed", {"seed": -1}),
    ],
)
def test_bad_parameter_is_named(name, scene):
    with pytest.raises(ValueError, match=name):
        isac.scene_simulator(SMALL, **scene)
