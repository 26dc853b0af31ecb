"""The ARQ on its own, over a channel that delays and loses packets."""

import struct
import tracemalloc

import numpy as np
import pytest
from arq_trials import REPORT, SUBCARRIERS, SUPERFRAME_S, Channel, End
from gnuradio import isac
from gnuradio.isac.dsp.link import LinkReport, arq
from gnuradio.isac.dsp.link.arq import pacing, records

FORWARD, REVERSE = (12, 1040), (2, 450)
SECOND = round(1 / SUPERFRAME_S)


def connected(loss=0.0, identities=(1, 2), full_buffer=False):
    ends = End(identities[0], FORWARD, full_buffer), End(identities[1], REVERSE)
    channel = Channel(*ends)
    channel.run(5)
    for end in ends:
        end.loss = loss
    return channel, *ends


def offer(end, rng, lengths):
    """The datagrams that were accepted."""
    return [data for data in map(rng.bytes, lengths) if end.sender.send(data)]


def settle(channel):
    for _ in range(60 * SECOND):
        if all(end.sender.accepted == end.sender.acknowledged for end in channel.ends):
            return
        channel.run()
    raise AssertionError("datagrams are still pending")


# The last identities make packet numbers and the base's offsets wrap within the run.
@pytest.mark.parametrize(
    "loss, identities", [(0.1, (1, 2)), (0.6, (9, 2**31)), (0.1, (2**32 - 200, 2**32 - 20))]
)
def test_every_datagram_arrives_once_and_in_order_as_rate_and_delay_change(loss, identities):
    (channel, base, user), rng = connected(loss, identities), np.random.default_rng(1)
    down, up = offer(base, rng, [0, 65_535, 0, 0, 1]), []
    for _ in range(150):
        for end in base, user:
            end.shape = rng.integers(0, 12), rng.integers(64, 1045)
            end.delay = rng.integers(2, 16)
        down += offer(base, rng, rng.choice([0, 3, 1472, rng.integers(3000)], 3))
        up += offer(user, rng, rng.integers(0, 1473, 1))
        channel.run()
    base.shape, user.shape = FORWARD, FORWARD
    settle(channel)
    assert (user.datagrams(), base.datagrams()) == (down, up)
    assert len(down) > 300 and base.sender.retransmissions > 0


@pytest.mark.parametrize("loss, delay", [(0, 2), (0.1, 2), (0.1, 15)])
def test_goodput_is_that_of_the_packets_that_arrive(loss, delay):
    """Headers take 16 bytes of each packet, and control about 120 of each superframe."""
    (channel, base, user), accepted = connected(loss), []
    base.delay = user.delay = delay
    for _ in range(250):  # once the entrance is full, it accepts as much as gets through
        while base.sender.send(bytes(1472)):
            pass
        accepted.append(base.sender.accepted)
        channel.run()
    share = 1472 * (accepted[-1] - accepted[-201]) / (200 * np.prod(FORWARD))
    assert share == pytest.approx((1 - loss) * (1 - 16 / 1040 - 120 / 12_480), abs=0.02)
    settle(channel)
    assert len(user.delivered) == accepted[-1]
    if not loss:
        assert base.sender.retransmissions == 0


def test_the_last_datagram_is_sent_again_one_round_trip_after_its_loss_shows():
    channel, base, user = connected()
    base.sender.send(b"last")
    base.loss, start = 1, channel.superframe
    channel.run()
    base.loss = 0
    settle(channel)
    assert user.delivered == [(start + 1 + 2 * base.delay + base.delay, b"last")]


@pytest.mark.parametrize("silent", [(0,), (1,), (0, 1)])
def test_an_outage_loses_nothing_that_was_accepted_and_takes_no_more_memory(silent):
    (channel, base, user), rng = connected(0.1), np.random.default_rng(2)
    for index in silent:
        channel.ends[index].loss = 1
    accepted = []
    for _ in range(8 * SECOND):
        accepted += offer(base, rng, [1472] * 10)
        channel.run()
    # 2 s were sent into the outage, and 1 s waits at the entrance.
    assert 1472 * len(accepted) == pytest.approx(3 * SECOND * np.prod(FORWARD), rel=0.05)
    base.loss = user.loss = 0.1
    settle(channel)
    assert user.datagrams() == accepted
    assert base.sender.dropped == 80 * SECOND - len(accepted)


def test_a_flood_waits_a_second_at_most_and_memory_stays_flat():
    channel, base, user = connected()
    waits, used = [], []
    tracemalloc.start()
    for _ in range(6 * SECOND):
        for _ in range(16):
            base.sender.send(struct.pack("I1468x", channel.superframe))
        channel.run()
        waits += [at - struct.unpack_from("I", data)[0] for at, data in user.delivered]
        del waits[:-10], user.delivered[:], base.reports[:], user.reports[:]
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(waits) == pytest.approx(SECOND + base.delay, abs=2)
    assert max(used[4 * SECOND :]) < 1.1 * max(used[: 4 * SECOND])


@pytest.mark.parametrize("seed", range(3))
def test_after_one_end_restarts_each_stream_goes_on_from_a_whole_datagram(seed):
    (channel, base, user), rng = connected(0.1), np.random.default_rng(seed)
    down, up = offer(base, rng, [1472] * 200), offer(user, rng, [1000] * 30)
    channel.run(12 + seed)
    channel.ends[1] = second = End(3, REVERSE)
    second.loss, later = 0.1, offer(second, rng, [700] * 10)
    settle(channel)
    before, after = user.datagrams(), second.datagrams()
    assert before == down[: len(before)] and after == down[-len(after) :]
    assert len(after) < len(down) <= len(before) + len(after)
    first = base.datagrams()[:-10]
    assert base.datagrams() == up[: len(first)] + later and len(first) < len(up)


def test_a_restart_keeps_the_datagrams_that_were_not_begun():
    channel, base, _ = connected()
    sent = offer(base, np.random.default_rng(0), [5000] * 5)
    channel.run()  # which takes two and a half
    base.sender.restart(7)
    base.receiver = arq.Receiver(7, SUBCARRIERS)
    channel = Channel(base, user := End(8, REVERSE))
    settle(channel)
    assert (user.datagrams(), base.sender.accepted) == (sent[3:], 2)


def test_test_traffic_counts_at_both_ends_and_never_comes_out():
    channel, base, user = connected(full_buffer=True)
    base.sender.send(b"real")
    channel.run(2 * SECOND)
    now_s, air_bps = (channel.superframe - 1) * SUPERFRAME_S, 8 * np.prod(FORWARD) / SUPERFRAME_S
    assert user.datagrams() == [b"real"]
    assert 0.97 * air_bps < user.receiver.throughput_bps(now_s) < air_bps
    told = base.receiver.peer_counts(now_s).throughput_bps
    assert told == pytest.approx(user.receiver.throughput_bps(now_s), rel=0.01)
    assert user.receiver.throughput_bps(now_s + 1.1) == 0
    assert base.receiver.peer_counts(now_s + 1.1).throughput_bps == 0


def test_ten_reports_come_in_a_second_and_the_first_at_once():
    channel = Channel(base := End(1, FORWARD), End(2, REVERSE))
    channel.run(2 * base.delay + 1)
    assert len(base.reports) == 1
    channel.run(SECOND)
    assert len(base.reports) == 11
    assert base.reports[-1].snr == pytest.approx(REPORT.snr, rel=0.005)


@pytest.mark.parametrize("subcarriers, room", [(204, 400), (816, 400), (204, 60)])
def test_a_report_keeps_a_fading_channel_and_fits_its_room(subcarriers, room):
    snr = 30 * np.abs(1 + 0.5 * np.exp(6j * np.pi * np.linspace(0, 1, subcarriers))) ** 2
    body = records.pack_report(LinkReport(snr, 1.3), room)
    report = records.unpack_report(body, subcarriers)
    assert len(body) <= min(room, 262) and report.margin_db == pytest.approx(1.3, abs=0.01)
    assert np.abs(10 * np.log10(report.snr / snr)).max() < (0.05 if room > 60 else 0.3)


def test_a_packet_is_read_as_the_manual_specifies_it():
    def record(kind, body):
        return struct.pack(">BH", kind, len(body)) + body

    connection = (5 - 9) % 2**32
    packet = struct.pack(">BII", 1, connection, 77) + record(200, b"of a later release")
    packet += record(2, struct.pack(">III", 5, 4, 10) + b"\x05\x01")
    packet += record(3, struct.pack(">fII", 1e6, 3, 4))
    packet += record(4, struct.pack(">eee", 0.5, 20, 10) + bytes([0, 2]))
    packet += record(1, struct.pack(">I", connection) + b"\0\2hi\0\0\0\5par")
    packet += record(0, b"test") + bytes(7)
    receiver = arq.Receiver(9, 3)
    datagrams, feedback = receiver.read([packet], None, 0.1)
    assert (datagrams, receiver.delivered) == ([b"hi", b""], 6)
    assert feedback.peer_acknowledgement == (5, 4, 10, 0b1_0000_0101)
    assert feedback.acknowledgement == (9, connection + 11, 77, 1)
    assert feedback.peer_report.snr == pytest.approx([100, 10, 1])
    assert receiver.peer_counts(0.1) == (1e6, 3, 4)


def test_foreign_packets_are_named_and_change_nothing():
    (channel, base, user), rng = connected(), np.random.default_rng(3)
    good = base.sender.packets(*FORWARD)[0]
    foreign = [b"", good[:-1], b"\2" + good[1:], *(b"\1" + rng.bytes(n) for n in range(9, 300))]
    assert user.receiver.read(foreign, None, 1.0)[0] == []
    assert "version 1 of the ARQ" in user.receiver.refusal
    base.sender.send(b"on")
    settle(channel)
    assert user.datagrams() == [b"on"]
    for bad, cause in ("text", "must be bytes"), (bytes(65_536), "up to 65535 bytes"):
        with pytest.raises(ValueError, match=cause):
            base.sender.send(bad)


def test_the_users_bursts_lie_mid_gap_on_the_bases_clock_also_after_a_stall():
    sizes = {"sample_rate": 1e6, "fft_len": 64, "active_subcarriers": 48, "cp_len": 16}
    forward, reverse = (
        isac.Waveform(**sizes, symbols_per_frame=n, frame_period_s=0.01) for n in (20, 4)
    )
    user, period = pacing.InTheGaps(forward, reverse, 8, 0.1), 10_000 / (1 + 20e-6)
    assert not user.is_due()
    user.follow(1234, 20)
    user.is_locked, dues = True, []
    for heard in *range(90_000, 10**6, 5000), 3 * 10**6:
        user.heard = heard
        while user.is_due():
            dues += user.begin()
            assert 90_000 <= dues[-8] - heard <= 180_000
    periods = (np.array(dues) - 1234 - 1600 - (8400 - 320) / 2) / period
    assert periods == pytest.approx(np.rint(periods), abs=0.5 / period)
    assert set(np.diff(np.rint(periods)) % 8) == {1} and len(dues) > 90
