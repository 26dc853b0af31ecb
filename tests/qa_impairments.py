"""Each impairment against its formula, and the presets against their stated levels."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp import simulation as sim
from harness import complex_noise, power_db
from scipy import fft, signal, stats

C = 299_792_458.0
WIDE = isac.Waveform()
NARROW = isac.Waveform(sample_rate=30.72e6, carrier=5.8e9)
SLOW = isac.Waveform(sample_rate=1e5, fft_len=64, active_subcarriers=48, cp_len=16)
OFFSETS = [1e2, 1e3, 1e4, 1e5, 3e5, 1e6, 1e7]
MASKS = {
    "x410": [-81, -91, -101, -103, -106, -120, -143],
    "b210": [-75, -84, -88, -92, -99, -116, -138],
}
LEVEL = 10 ** (-15 / 20)


def through(parts, x, waveform=WIDE, clock=0, seed=0):
    return dsp.Scene(waveform, leakage_db=0, seed=seed, impairments=parts).receive(x, clock)


def in_band(count, seed=0):
    """Periodic Gaussian noise over 80% of the band, at the sources' level."""
    x = fft.ifft(
        complex_noise(np.random.default_rng(seed), count) * (abs(fft.fftfreq(count)) < 0.4)
    )
    return LEVEL * x / x.std()


def mask_db(levels, frequencies):
    return np.interp(np.log10(frequencies), np.log10(OFFSETS), levels)


def phase_spectrum(y, rate, length):
    """The frequencies above 0, and the density in one sideband."""
    phase = np.angle(y[2000:-100] * y[2000].conj())
    f, density = signal.welch(phase, rate, "blackmanharris", length)
    return f[6:-1], density[6:-1] / 2


def octave_errors_db(f, ratio):
    octaves = np.floor(np.log2(f / f[0]))
    return np.array([10 * np.log10(ratio[octaves == k].mean()) for k in np.unique(octaves)])


@pytest.mark.parametrize("name", MASKS)
@pytest.mark.parametrize("rate", [30e3, 3e6, 122.88e6, 245.76e6])
def test_phase_noise_follows_its_mask(name, rate):
    part = sim.PhaseNoise(dict(zip(OFFSETS, MASKS[name], strict=True)), "tx")
    y = through(part, np.ones(2**20), isac.Waveform(sample_rate=rate))
    f, density = phase_spectrum(y, rate, 2**13)
    errors = octave_errors_db(f, density / 10 ** (mask_db(MASKS[name], f) / 10))
    assert np.abs(errors).max() < 0.6


def test_oscillators_are_independent_of_each_other_and_of_other_seeds():
    phases = [
        np.angle(through(sim.PhaseNoise({1e6: -120}, side), np.ones(10**5), seed=seed))
        for side, seed in [("tx", 0), ("rx", 0), ("tx", 1)]
    ]
    np.testing.assert_allclose(np.corrcoef(phases), np.eye(3), atol=0.02)


def test_a_shared_oscillator_cancels_by_the_echos_delay():
    part = sim.PhaseNoise(dict(zip(OFFSETS, MASKS["x410"], strict=True)), "shared")
    np.testing.assert_allclose(through(part, np.ones(10**4)), 1, atol=1e-6)
    y = dsp.Scene(WIDE, [(20.0,)], impairments=part).receive(np.ones(2**20))
    f, density = phase_spectrum(y, WIDE.sample_rate, 2**13)
    expected = 4 * np.sin(np.pi * f * 2 * 20 / C) ** 2 * 10 ** (mask_db(MASKS["x410"], f) / 10)
    assert np.abs(octave_errors_db(f[f < 5e6], (density / expected)[f < 5e6])).max() < 0.6


@pytest.mark.parametrize("backoff_db", [6, 12])
def test_the_amplifier_follows_rapp_at_twice_the_rate(backoff_db):
    x = in_band(2**14)
    fine = signal.resample(x, 2 * len(x))
    saturation = LEVEL * 10 ** (backoff_db / 20)
    expected = signal.resample(fine / (1 + np.abs(fine / saturation) ** 4) ** 0.25, len(x))
    y = through(sim.Amplifier(backoff_db), np.tile(x, 3))[len(x) : -len(x)]
    band = abs(fft.fftfreq(len(x))) < 0.4
    assert power_db(fft.fft(y - expected)[band]) < power_db(fft.fft(expected - x)[band]) - 60


def test_image_and_dc_have_their_levels():
    tone = np.exp(2j * np.pi * 100 * np.arange(1024) / 1024)
    lines = fft.fft(through([sim.IqImbalance(-35), sim.DcOffset(-44)], tone)) / 1024
    np.testing.assert_allclose(20 * np.log10(abs(lines[[100, -100, 0]])), [0, -35, -44], atol=0.01)


@pytest.mark.parametrize("bits", [8, 12])
def test_the_adc_rounds_and_clips(bits):
    x, step = in_band(10**5), 2 / 2**bits
    error_db = power_db(through(sim.Adc(bits), x) - x)
    assert error_db == pytest.approx(10 * np.log10(2 * step**2 / 12), abs=0.05)
    assert through(sim.Adc(bits), [3 - 3j])[0] == 1 - step - 1j


STEADY = sim.LeakageDrift(
    phase_deg_per_s=0,
    gain_db_per_s=0,
    settling_deg=0,
    settling_db=0,
    vibration_dbc=None,
    mains_dbc=None,
)


def test_the_leakage_drifts_and_the_echoes_do_not():
    drift, clock = replace(STEADY, phase_deg_per_s=1, gain_db_per_s=0.01), round(5 * 245.76e6)
    (gain,) = through(drift, [1], clock=clock)
    assert np.angle(gain, deg=True) == pytest.approx(5, abs=1e-4)
    assert power_db(gain) == pytest.approx(0.05, rel=1e-3)
    assert dsp.Scene(WIDE, [(0.0,)], impairments=sim.LeakageDrift()).receive([1], clock) == 1


def test_the_leakage_settles_in_every_burst():
    waveform = isac.Waveform(frame_period_s=0.01)
    drift = replace(STEADY, settling_deg=2, settling_db=0.1, settling_s=1e-4)
    y = through(drift, np.ones(10**5), waveform, 7 * waveform.period_len)
    decay = np.exp(-np.arange(10**5) / waveform.sample_rate / 1e-4)
    np.testing.assert_allclose(
        y, 10 ** (0.1 * decay / 20) * np.exp(np.radians(2) * 1j * decay), 2e-5
    )


def test_vibration_and_mains_leave_their_sidebands():
    drift = replace(STEADY, vibration_dbc=-50, vibration_hz=30, mains_dbc=-60, settling_s=1)
    lines_db = 20 * np.log10(abs(fft.fft(through(drift, np.ones(10**4), SLOW))) / 10**4 + 1e-12)
    spurs = [3, -3, 5, -5, 10, -10]  # in steps of 10 Hz
    np.testing.assert_allclose(lines_db[spurs], [-50, -50, -60, -60, -60, -60], atol=0.05)
    assert np.delete(lines_db, [0, *spurs]).max() < -100


def test_a_tone_follows_the_clock():
    n = 10**10 + np.arange(1000)
    y = through(sim.Tone(-20, -3.3e6), np.zeros(1000), clock=n[0])
    np.testing.assert_allclose(y, 0.1 * np.exp(-2j * np.pi * 3.3e6 * n / 245.76e6), atol=1e-6)


def test_bursts_have_their_duty_cycle_level_band_and_distribution():
    y = through(sim.BurstInterference(-30, burst_s=512 / 30.72e6), np.zeros(2**20), NARROW)
    slots = y.reshape(-1, 512)
    busy = slots[slots.any(axis=1)]
    assert busy.all()
    assert len(busy) / len(slots) == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / len(slots)))
    assert power_db(busy) == pytest.approx(-30, abs=0.1)
    assert np.mean(abs(busy) ** 4) / np.mean(abs(busy) ** 2) ** 2 == pytest.approx(2, abs=0.05)
    f, density = signal.welch(busy, 30.72e6, nperseg=512, detrend=False, return_onesided=False)
    density_db = 10 * np.log10(density.mean(axis=0) * 16.6e6) + 30
    assert np.abs(density_db[abs(f - 2e6) < 7e6]).max() < 1
    assert density_db[abs(f - 2e6) > 10e6].max() < -50


@pytest.mark.parametrize(("name", "waveform", "over"), [("x410", WIDE, 40), ("b210", NARROW, 50)])
def test_a_preset_has_its_levels_and_does_not_clip(name, waveform, over):
    x, radio = in_band(2**17), sim.preset(name)
    assert radio.leakage_db - 15 - radio.noise_db == over
    quiet = dsp.Scene(waveform, impairments=name).receive(0 * x)
    assert 0 < power_db(quiet - quiet.mean()) - radio.noise_db < 0.5
    y = dsp.Scene(waveform, [sim.Room()], impairments=name).receive(x)
    assert np.abs(y.view(np.float32)).max() < 0.9
    y = dsp.Scene(waveform, impairments=name).receive(x)
    assert power_db(y) - radio.noise_db == pytest.approx(over, abs=1)


def test_an_impaired_radios_noise_is_white_gaussian_and_never_repeats():
    scene = dsp.Scene(WIDE, noise_db=0, impairments=sim.Amplifier(12))
    y = np.concatenate([scene.receive(np.zeros(2**17)) for _ in range(2)])
    assert stats.kstest(y.view(np.float32), "norm", (0, 0.5**0.5)).pvalue > 0.001
    spectrum = np.abs(fft.fft(y, norm="ortho")) ** 2
    assert stats.kstest(spectrum, "expon").pvalue > 0.001
    assert max(spectrum.max(), np.abs(fft.ifft(spectrum)[1:]).max() ** 2 * len(y)) < 20


def test_the_x410_has_a_second_leakage_path():
    x = in_band(2**12)
    paths = replace(sim.preset("x410"), parts=(), noise_db=None)
    y = dsp.Scene(WIDE, impairments=paths).receive(np.tile(x, 3))[len(x) : -len(x)]
    frequencies = WIDE.carrier + fft.fftfreq(len(x), 1 / WIDE.sample_rate)
    response = 1 + 10 ** (-15 / 20) * np.exp(-2j * np.pi * frequencies * 0.8 / C)
    assert power_db(y - 10 ** (-5 / 20) * fft.ifft(fft.fft(x) * response)) < power_db(y) - 100


def test_explicit_levels_win_over_a_presets():
    x = in_band(10**5)
    scene = dsp.Scene(WIDE, leakage_db=None, noise_db=-30, impairments="x410")
    assert power_db(scene.receive(x)) == pytest.approx(-30, abs=0.05)
    scene.set_noise_db(None)
    assert not scene.receive(x).any()
    scene.set_leakage_db(-25)
    assert power_db(scene.receive(x)) == pytest.approx(-40, abs=1)


def test_parts_are_added_replaced_and_removed():
    quiet, tones = sim.PhaseNoise({1e3: -120}, "rx"), [sim.Tone(-30), sim.Tone(-30, 2e6)]
    before = set(sim.preset("b210").parts)
    radio = sim.preset(["b210", sim.Amplifier(9), quiet, *tones])
    assert set(radio.parts) - before == {sim.Amplifier(9), quiet, *tones}
    assert len(before - set(radio.parts)) == 2
    assert radio.noise_db == sim.preset("b210").noise_db
    assert len(radio.without(sim.PhaseNoise, sim.Tone).parts) == len(radio.parts) - 4


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("impairments", lambda: "x310"),
        ("impairments", lambda: 5),
        ("impairments", lambda: [sim.Amplifier]),
        ("impairments", lambda: [sim.Adc(8), "x410"]),
        ("mask", lambda: sim.PhaseNoise({}, "tx")),
        ("mask", lambda: sim.PhaseNoise(-90, "tx")),
        ("mask", lambda: sim.PhaseNoise({0: -90}, "tx")),
        ("mask", lambda: sim.PhaseNoise({1e3: np.nan}, "tx")),
        ("oscillator", lambda: sim.PhaseNoise({1e3: -90}, "both")),
        ("backoff_db", lambda: sim.Amplifier(None)),
        ("image_db", lambda: sim.IqImbalance(35)),
        ("power_db", lambda: sim.DcOffset(np.inf)),
        ("bits", lambda: sim.Adc(11.5)),
        ("settling_s", lambda: sim.LeakageDrift(settling_s=0)),
        ("mains_dbc", lambda: sim.LeakageDrift(mains_dbc=60)),
        ("frequency_hz", lambda: sim.Tone(-30, 16e6)),
        ("bandwidth_hz", lambda: sim.BurstInterference(-30, bandwidth_hz=40e6)),
        ("duty_cycle", lambda: sim.BurstInterference(-30, duty_cycle=20)),
        ("leakage_paths", lambda: sim.Preset(leakage_paths=(0.4, -15))),
        ("leakage_paths", lambda: sim.Preset(leakage_paths=[(0.4,)])),
        ("noise_db", lambda: sim.Preset(noise_db="low")),
    ],
)
def test_bad_input_is_named(name, make):
    with pytest.raises(ValueError, match=name):
        dsp.Scene(NARROW, impairments=make())


def test_noise_takes_its_colour_over_frequency_and_antennas():
    waveform = isac.Waveform(sample_rate=10e6)
    colour = sim.ColouredNoise(over_frequency={-4e6: 9, 0: 0, 2e6: -4}, antennas_db=[0, 3])
    options = {"noise_db": -30, "impairments": colour, "antennas_m": [0, 0.1, 0.2]}
    scene, silence = dsp.Scene(waveform, [(0, 0, 0)], **options), np.zeros(2**18)
    noise = scene.receive(silence)
    hertz, density = signal.welch(noise, 10e6, nperseg=64, detrend=False, return_onesided=False)
    expected_db = -30 + np.interp(hertz, [-4e6, 0, 2e6], [9, 0, -4]) + np.array([[0], [3], [0]])
    errors_db = 10 * np.log10(density * 10e6) - expected_db
    assert np.abs(errors_db[:, np.abs(hertz) < 4.4e6]).max() < 0.4
    assert np.abs(np.corrcoef(noise) - np.eye(3)).max() < 0.01
    scene.rewind()
    pieces = [scene.receive(silence[:300], clock) for clock in (0, 300)]
    assert np.hstack(pieces) == pytest.approx(noise[:, :600], abs=1e-7)
    white = dsp.Scene(waveform, [(0, 0, 0)], noise_db=-30).snr(-15)
    assert (white / scene.snr(-15))[[0, -1]] == pytest.approx([10**0.9, 10**-0.4], rel=0.01)


@pytest.mark.parametrize("period_s", [0, 1e-3])
def test_noise_over_range_raises_the_floor_of_a_range_profile(period_s):
    waveform = isac.Waveform(
        sample_rate=30e6,
        fft_len=64,
        active_subcarriers=52,
        cp_len=24,
        symbols_per_frame=200,
        frame_period_s=period_s,
    )
    options = {"noise_db": -40, "impairments": sim.ColouredNoise(over_range={0: 19, 100: 0})}
    cells = np.random.default_rng(0).choice(dsp.constellation_points("qpsk"), (8, 200, 52))
    frames = dsp.ofdm_modulate(waveform, cells)
    frames *= 10 ** (-15 / 20) / frames.std()

    def floor_db(received):
        channels = dsp.ofdm_demodulate(waveform, received) / cells * np.hanning(52)
        delays = 2 * np.array([20, 50, 80, 150, 250]) / 299792458
        profiles = channels @ np.exp(2j * np.pi * np.outer(waveform.frequencies, delays))
        return 10 * np.log10(np.mean(np.abs(profiles) ** 2, axis=(0, 1)))

    coloured = dsp.Scene(waveform, **options).receive_frames(frames)
    white = dsp.Scene(waveform, noise_db=-40).receive_frames(frames)
    assert floor_db(coloured) - floor_db(white) == pytest.approx([15.2, 9.5, 3.8, 0, 0], abs=0.6)
    scene, x = dsp.Scene(waveform, max_range_m=1, **options), frames[0]
    pieces = [scene.receive(x[k : k + 333], k, x[k + 333 :]) for k in (0, 333, 666)]
    assert np.hstack(pieces) == pytest.approx(coloured[0, :999], abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"over_range": {0: -3}},
        {"over_range": {-1: 3}},
        {"over_frequency": 3},
        {"antennas_db": [99]},
    ],
)
def test_bad_colours_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sim.ColouredNoise(**options)
