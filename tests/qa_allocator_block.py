"""The allocator block in running flowgraphs."""

import numpy as np
import pmt
import pytest
from allocation_tools import peak_db, water_filling
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from harness import chain, collect, complex_noise, messages, post, running, wait_until

SMALL = isac.Waveform(fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=4)
GAINS = 3 * complex_noise(np.random.default_rng(0), 48)
SNR = np.abs(GAINS) ** 2


def listening(block):
    graph = gr.top_block()
    return graph, collect(graph, block, "power")


@pytest.mark.parametrize(
    "message",
    [pmt.to_pmt(SNR), pmt.to_pmt(GAINS), pmt.cons(pmt.make_dict(), pmt.to_pmt(SNR.astype("f8")))],
    ids=["snr", "gains", "pdu"],
)
def test_a_channel_is_answered_with_power_and_figures(message):
    block = isac.waterfilling_allocator(SMALL, 1, np.inf, floor=0)
    graph, store = listening(block)
    with running(graph):
        post(block, "channel", message)
        wait_until(store.num_messages)
    ((figures, power),) = messages(store)
    expected = water_filling(SNR)
    np.testing.assert_allclose(power, expected, atol=1e-5)
    assert figures["rate"] == pytest.approx(np.log2(1 + SNR * expected).mean(), rel=1e-5)
    assert figures["periodic_isl"] == pytest.approx(64 / 48 * (1 + expected.var()) - 1, rel=1e-5)
    assert figures["duality_gap"] < 1e-9


@pytest.mark.parametrize(
    "limits", [{"max_psl_db": -10}, {"empty": [3, 40]}, {"method": "two_stage"}], ids=str
)
def test_the_allocation_holds_until_another_could_gain_a_hundredth_of_the_rate(limits):
    def strong_at(place):
        return 1 + 0.9 * np.cos(2 * np.pi * (np.arange(48) - place) / 48)

    def gain_in(snr):
        held, best = (dsp.allocate(each, 1, np.inf, **limits).power for each in (first, snr))
        return np.log1p(snr * best).sum() / np.log1p(snr * held).sum() - 1

    first, noise = strong_at(24), 1 + 0.02 * np.random.default_rng(1).normal(size=48)
    reports = [first, first * noise, strong_at(25), strong_at(27), 2 * strong_at(27)]
    assert gain_in(reports[2]) < 0.01 < gain_in(reports[3])
    block = isac.waterfilling_allocator(SMALL, 1, np.inf, floor=0, **limits)
    graph, store = listening(block)
    with running(graph):
        for snr in reports:
            post(block, "channel", pmt.to_pmt(snr))
        wait_until(lambda: store.num_messages() == 5)
        post(block, "channel", pmt.to_pmt(reports[-1] * noise))
        wait_until(lambda: store.num_messages() == 6)
        block.set_alpha(1)  # which allocates for the latest channel
    powers = [power for _, power in messages(store)[:6]]
    assert np.diff(powers, axis=0).any(axis=1).tolist() == [False, False, True, True, False]
    latest = dsp.allocate(reports[-1] * noise, 1, np.inf, **limits)
    assert block.allocation().rate == pytest.approx(latest.rate, rel=1e-4)


def test_measurements_are_averaged_until_the_channel_moves_by_a_decibel():
    block = isac.waterfilling_allocator(SMALL, 1, np.inf, floor=0)
    graph, store = listening(block)
    noisy = SNR * np.random.default_rng(2).uniform(0.8, 1.2, (6, 48))
    with running(graph):
        for reports in noisy, [SNR[::-1]]:
            count = store.num_messages() + len(reports)
            for snr in reports:
                post(block, "channel", pmt.cons(pmt.to_pmt({"snr_db": 9.0}), pmt.to_pmt(snr)))
            wait_until(lambda count=count: store.num_messages() == count)
            block.set_alpha(1)
            wait_until(lambda count=count: store.num_messages() > count)
            expected = water_filling(np.mean(reports, axis=0))
            np.testing.assert_allclose(block.allocation().power, expected, atol=1e-5)


def test_settings_change_live_and_a_bad_one_changes_nothing():
    block = isac.waterfilling_allocator(SMALL, 0, 0.2, floor=0, snr=SNR)
    graph, store = listening(block)
    with running(graph):
        wait_until(store.num_messages)
        block.set_max_variance(0.1)
        with pytest.raises(ValueError, match="alpha"):
            block.set_alpha(2)
        block.set_max_isl_db(0)
        block.set_max_isl_db(None)
        block.set_max_variance(np.inf)
        block.set_alpha(1)
        wait_until(lambda: store.num_messages() == 6)
    powers = [power for _, power in messages(store)]
    assert [power.var() for power in powers[:5]] == pytest.approx([0.2, 0.1, 0.5, 0.1, 23], 1e-5)
    np.testing.assert_allclose(powers[5], water_filling(SNR), atol=1e-5)


def test_the_peak_limit_and_the_ceiling_change_live():
    block = isac.waterfilling_allocator(SMALL, 0, 1, floor=0, snr=SNR, max_psl_db=-13)
    graph, store = listening(block)
    mask = np.where(np.arange(48) == 5, 0, 1.5)
    with running(graph):
        with pytest.raises(ValueError, match="the least possible is -2"):
            block.set_max_psl_db(-30)
        block.set_main_lobe_cells(2)
        block.set_max_psl_db(-30)
        block.set_max_psl_db(None)
        block.set_ceiling(mask)
        wait_until(lambda: store.num_messages() == 5)
    figures, powers = zip(*messages(store), strict=True)
    peaks = [peak_db(powers[0]), figures[0]["psl_db"], peak_db(powers[2], 2)]
    assert peaks == pytest.approx([-13, -13, -30], abs=0.05)
    assert (powers[4] <= mask).all() and not powers[4][24]
    assert np.flatnonzero(figures[4]["empty"]).tolist() == [5]


def test_the_trade_off_runs_from_the_edges_to_water_filling_and_follows_alpha():
    block, graph = isac.waterfilling_allocator(SMALL, 0, np.inf, floor=0, snr=SNR), gr.top_block()
    store = collect(graph, block, "trade_off")
    with running(graph):
        wait_until(store.num_messages)
        block.set_snr(1.05 * SNR)  # too small a change for a new curve
        block.set_alpha(1)
        wait_until(lambda: store.num_messages() == 2)
        block.set_snr(10 * SNR)
        wait_until(lambda: store.num_messages() == 3)
    first, moved, stronger = messages(store)
    half_span = 47 / 2 * SMALL.sample_rate / 64
    assert first["range_std_m"][0] == pytest.approx(299792458 / 2 / 800**0.5 / np.pi / half_span)
    assert first["present"] == pytest.approx({key: first[key][0] for key in first["present"]})
    assert moved["present"] == pytest.approx({key: first[key][-1] for key in first["present"]})
    for curve, snr in (first, SNR), (stronger, 10 * SNR):
        assert curve["rate"][-1] == pytest.approx(np.log2(1 + snr * water_filling(snr)).mean())
        steps = np.diff(curve["rate"])
        assert 0 < steps.min() <= steps.max() < steps.sum() / 4


@pytest.mark.parametrize("symbols", [1, 8])
def test_the_trade_off_predicts_what_a_link_would_carry(symbols):
    waveform = isac.Waveform(
        fft_len=64, active_subcarriers=48, cp_len=16, symbols_per_frame=symbols
    )
    block, graph = isac.waterfilling_allocator(waveform, snr=1000), gr.top_block()
    store = collect(graph, block, "trade_off")
    with running(graph):
        wait_until(store.num_messages)
    (curve,) = messages(store)
    rates = np.array([*curve["throughput_bps"], curve["present"]["throughput_bps"]])
    # At 30 dB the code rate is 8/9, and one symbol holds pilots. A header and CRCs take a little.
    most = 2 * 8 / 9 * 48 * (symbols - 1) * waveform.frame_rate
    assert ((0.9 * most < rates) & (rates < most)).all() if most else np.isnan(rates).all()


@pytest.mark.parametrize(
    "bad",
    [pmt.intern("no"), *map(pmt.to_pmt, [SNR[1:], -SNR, 0 * SNR, np.nan * SNR])],
    ids=range(5),
)
def test_a_flood_ends_with_the_last_sound_channel(bad):
    block = isac.waterfilling_allocator(SMALL, 1, np.inf, floor=0)
    graph, store = listening(block)
    for message in [pmt.to_pmt(SNR[::-1].copy())] * 100 + [pmt.to_pmt(SNR)] + [bad] * 20:
        post(block, "channel", message)
    with running(graph):
        wait_until(store.num_messages)
    ((_, power),) = messages(store)
    np.testing.assert_allclose(power, water_filling(SNR), atol=1e-5)


def test_it_shapes_a_source_from_its_first_frame():
    block = isac.waterfilling_allocator(SMALL, 0.5, 0.3, snr=10, empty=[24])
    source, sink = isac.ofdm_source(SMALL, frames=2, wait_for_power=True), blocks.vector_sink_c()
    graph = chain(source, sink)
    graph.msg_connect(block, "power", source, "power")
    with running(graph):
        wait_until(lambda: len(sink.data()) == 2 * SMALL.frame_len)
    symbols = np.reshape(sink.data(), (-1, 80))[:, 16:]
    np.testing.assert_allclose(dsp.isl(symbols, periodic=True), 64 / 48 * 1.3 - 1, rtol=1e-4)
    assert np.abs(symbols.sum(axis=1)).max() < 1e-5


@pytest.mark.parametrize("snr_db", [0, 3, 6])
def test_the_defaults_cost_a_link_less_than_a_quarter_of_a_decibel(snr_db):
    """By the Bhattacharyya parameter, exp(−snr/2), which sets a coded QPSK link's error rate."""
    snr = 10 ** (snr_db / 10)
    power = isac.waterfilling_allocator(isac.Waveform(), snr=snr).allocation().power
    equivalent = -2 * np.log(np.mean(np.exp(-snr * power / 2)))
    assert 0 < 10 * np.log10(snr / equivalent) < 0.25


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -0.1),
        ("max_variance", -1),
        ("method", "fast"),
        ("rate", "16qam"),
        ("floor", 2),
        ("snr", [1, 2]),
        ("snr", -3),
        ("empty", [48]),
        ("max_isl_db", -10),
        ("max_psl_db", -40),
        ("main_lobe_cells", 0),
        ("ceiling", 0.5),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        isac.waterfilling_allocator(SMALL, **{name: value})
