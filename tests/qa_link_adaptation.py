"""The loop of channel, allocation and rate."""

import numpy as np
import pmt
import pytest
from gnuradio import channels as gr_channels
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.blocks.link_report import report_message, report_of
from gnuradio.isac.blocks.messages import to_message
from gnuradio.isac.dsp.link import LinkReport, LinkTransmitter
from harness import chain, collect, messages, running, wait_until
from link_tools import SCHEMES, channels, loop, noisy, random_packets, received, short

K = np.arange(816)


def flat(snr_db, margin_db=0):
    return LinkReport(np.full(816, 10 ** (snr_db / 10)), margin_db)


@pytest.mark.parametrize("snr_db", [-14, -9, -4, 0, 3, 6])
def test_the_rate_lies_a_little_below_the_mutual_information(snr_db):
    """Copies of a code that needs an Eb/N0 of 0 dB reach ln 2 of it, and high rates more."""
    link = LinkTransmitter(dsp.Waveform(), "auto")
    link.adapt(flat(snr_db))
    share = 2 * link.code_rate() / dsp.spectral_efficiency(10 ** (snr_db / 10), "qpsk")
    assert (0.65 if snr_db < 0 else 0.82) < share < (0.86 if snr_db < 0 else 0.98)


def test_the_rate_follows_the_allocation_without_a_new_report():
    link, reference = (LinkTransmitter(dsp.Waveform(), "auto") for _ in range(2))
    link.adapt(LinkReport(np.where(K < 408, 1, 0.01), 0))
    for power, snr in (K < 408, 2), (K >= 408, 0.02):
        reference.adapt(flat(10 * np.log10(snr)))
        assert link.code_rate(power) == pytest.approx(reference.code_rate(), rel=0.07)


def test_without_reports_it_falls_back_and_with_rare_ones_it_learns_to_wait():
    link = LinkTransmitter(short(fft_len=256, active_subcarriers=200, cp_len=32), "auto")
    lowest = link.code_rate()

    def frames_until_it_falls_back():
        link.adapt(LinkReport(np.full(200, 100), 0))
        return next(
            n for n in range(200) if link.code_rate() == lowest or link.next_frame() is None
        )

    assert lowest < 0.1
    assert frames_until_it_falls_back() == 33
    assert frames_until_it_falls_back() == 4 * 33 + 1


def test_a_fixed_rate_and_version_1_ignore_reports():
    for code_rate in None, 0.5:
        link = LinkTransmitter(short(), code_rate)
        link.adapt(flat(-10))
        assert link.code_rate() == 0.5


@pytest.mark.parametrize(
    ("snr_db", "share", "gain"), [(-10, 0.5, 1.3), (-5, 0.5, 1.15), (5, 0.7, 0)]
)
def test_delivered_bits_in_fading_and_what_water_filling_adds(snr_db, share, gain):
    waveform, rng = dsp.Waveform(), np.random.default_rng(1)
    paths = channels.normalised(waveform, channels.rayleigh(60e-9)(rng))

    def delivered(alpha):
        radios = loop.Radios(waveform, "auto", rng, paths)
        bits, tally = loop.in_the_loop(radios, snr_db, alpha, 8, settling=3)
        assert tally.corrupt == 0
        return bits

    bits = delivered(None)
    assert share < bits / loop.information(waveform, paths, snr_db) < 1
    assert not gain or delivered(1) > gain * bits


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_follows_a_fade_down_and_up_again(scheme):
    radios = loop.Radios(short(scheme, symbols_per_frame=64), "auto", np.random.default_rng(2))
    rates = []
    for snr_db in [12] * 3 + [2] * 3 + [-0.5] * 3 + [12] * 3:
        for frame in radios.frame(snr_db):
            radios.transmitter.adapt(frame.report)
            rates.append(frame.status.code_rate)
    assert rates[0] == 1 / 80
    assert rates[2] == rates[11] == 8 / 9
    assert 0.4 < rates[5] < 0.58
    assert 0.25 < rates[8] < 0.39


def test_failures_that_the_sounding_does_not_show_add_to_the_margin():
    """A burst of noise takes a tenth of every frame, so no rate near 8/9 can work."""
    waveform, rng = short(symbols_per_frame=64), np.random.default_rng(3)
    link, receiver, passed = LinkTransmitter(waveform, "auto"), dsp.link.LinkReceiver(waveform), []
    for _ in range(10):
        link.send(bytes(link.capacity() - 8))
        x = noisy(waveform, link.next_frame(), 8, rng)
        x[-7000:] = noisy(waveform, x[-7000:], 5, rng)
        (frame,) = receiver.receive(x)
        link.adapt(frame.report)
        passed.append(len(frame.packets))
    assert passed[1] == 0
    assert any(passed[2:])


def test_a_report_survives_the_wire_and_a_wrong_one_is_refused():
    (frame,) = received(short(), noisy(short(), LinkTransmitter(short(), 0.5).next_frame()))
    copy = report_of(pmt.deserialize_str(pmt.serialize_str(report_message(frame.report, 15.0))))
    np.testing.assert_allclose(copy.snr, 10**1.5, rtol=0.2)
    assert copy.margin_db == frame.report.margin_db
    ones = np.ones(816, np.float32)
    for fields, vector, words in [
        ({"snr_db": 3.0}, ones, "with version"),
        ({"version": 2, "margin_db": 0.0}, ones, "version 2"),
        ({"version": 1, "margin_db": float("nan")}, ones, "margin_db"),
        ({"version": 1, "margin_db": 0.0, "later": 1}, -ones, "negative"),
        ({"version": 1, "margin_db": 0.0}, ones[:5], "816 subcarriers"),
    ]:
        with pytest.raises(ValueError, match=words):
            LinkTransmitter(short(), "auto").adapt(report_of(to_message(fields, vector)))


def test_the_blocks_close_the_loop_below_the_noise():
    """The allocator leaves the notches of two paths out, and the user a band."""
    waveform, taps, packets = short(), [0.7, 0, 0.7], random_packets(1000, 100)
    transmitter = isac.link_transmitter(waveform, code_rate="auto")
    receiver = isac.link_receiver(waveform)
    allocator = isac.waterfilling_allocator(
        waveform, 1, 2, rate="qpsk", floor=0, empty=range(380, 420)
    )
    graph = chain(transmitter, gr_channels.channel_model(0.35, 0.001, 1, taps, 1), receiver)
    graph.msg_connect(receiver, "report", transmitter, "report")
    graph.msg_connect(receiver, "report", allocator, "channel")
    graph.msg_connect(allocator, "power", transmitter, "power")
    pdus, reports = collect(graph, receiver, "pdus"), collect(graph, receiver, "report")
    for packet in packets:
        transmitter.send(packet)
    with running(graph):
        wait_until(lambda: receiver.status()["code_rate"] > 0.15)
        before = pdus.num_messages()
        wait_until(lambda: pdus.num_messages() > before + 20)
    assert all(bytes(data) == packets[fields["sequence"]] for fields, data in messages(pdus))
    gain = abs(np.fft.fft(taps, 1024)[waveform.subcarriers]) ** 2
    assert transmitter.power()[gain < 0.1].max() == transmitter.power()[380:420].max() == 0
    _, snr = messages(reports)[-1]
    assert snr[390:410].mean() < 0.1 * snr[430:450].mean()
    assert snr[(gain > 0.2) & (gain < 0.4)].mean() == pytest.approx(0.3 * 0.32, rel=0.5)
