"""Sensing at the link's receiver. Echoes come from formulas, unless a test says otherwise."""

from dataclasses import replace

import numpy as np
import pytest
from command_line import call, refusal_of, result_of
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.radar import BistaticReceiver, Detector, Processing, Tracker
from gnuradio.isac.dsp.simulation import Car, ClockOffset, Walker
from harness import collect, messages, run, stream
from link_tools import SCHEMES, bistatic, channels

C, DIRECT, WALLS, Path = bistatic.C, bistatic.DIRECT, bistatic.WALLS, bistatic.Path
# A mover 35 dB below a direct path of 15 dB has 21 dB in a frame of these.
SMALL = isac.Waveform(fft_len=256, active_subcarriers=204, cp_len=64, symbols_per_frame=64)
MOVER = Path(23.4, 70e3, -20)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def heard(rng, scenes, waveform=SMALL, radios=bistatic.X410):
    """A frame for each list of paths."""
    frames = bistatic.sent_frames(waveform, len(scenes), rng, 1 / 2)
    parts = [bistatic.through(waveform, frames[k : k + 1], s, k) for k, s in enumerate(scenes)]
    return radios.heard(waveform, np.concatenate(parts), rng)


def assert_alone(result, mover=MOVER, carrier=SMALL.carrier):
    (target,) = result.targets
    excess_m = mover.excess_m - mover.doppler_hz * C / carrier * result.time_s
    assert target.excess_path_m == pytest.approx(excess_m, abs=0.15)
    assert target.doppler_hz == pytest.approx(mover.doppler_hz, abs=1000)


def test_a_faint_mover_is_found_near_the_bound_with_every_kind_of_frame():
    """Two hundred errors give their mean square within 0.45 dB."""
    errors = []
    for seed, (scheme, rate) in enumerate((s, r) for s in SCHEMES for r in (None, 1 / 2)):
        processing = Processing(replace(SMALL, scheme=scheme))
        tally = bistatic.one_mover(processing, 25, code_rate=rate, seed=seed)
        assert tally.maps == 25 and tally.found >= 0.95
        assert tally.ghosts <= 0.2 * 25 and tally.mirrors == 0
        errors += tally.errors
    assert np.all(10 * np.log10(np.mean(np.square(errors), axis=0)) < 2)


@pytest.mark.parametrize(
    ("scheme", "constellation", "snr_db"),
    [("ofdm", "qpsk", 10), ("otfs", "qpsk", 15), ("ofdm", "16qam", 15), ("ofdm", "256qam", 28)],
)
def test_each_burst_of_version_3_is_sensed_with_honest_deviations(scheme, constellation, snr_db):
    processing = Processing(replace(SMALL, scheme=scheme), filter="regularised")
    scene = {"code_rate": 1 / 2, "level_db": -15 - snr_db, "constellation": constellation}
    tally = bistatic.one_mover(processing, 1, bistatic.Radios(snr_db=snr_db), **scene)
    assert (tally.maps, tally.found, tally.mirrors) == (32, 1, 0) and tally.ghosts <= 1
    assert np.mean(tally.snr_losses_db) < 1.5
    assert 1 / 1.5 < np.sqrt(np.mean(np.square(tally.over_stated))) < 1.5


def test_a_superframe_that_fails_is_left_out_and_time_goes_on(rng):
    waveform = replace(SMALL, symbols_per_frame=16, frame_period_s=1e-4)
    power = SHAPED * HOLED
    frames = bistatic.sent_frames(waveform, 3 * 64, rng, 3 / 4, [power], "16qam")
    mover = Path(23.4, 1200, -35)
    x = bistatic.through(waveform, frames, [DIRECT, *WALLS, mover])
    y = bistatic.Radios(snr_db=22).heard(waveform, x, rng)
    hit = slice(70 * waveform.period_len, 120 * waveform.period_len)
    y[hit] = channels.add_noise(waveform, y[hit], 3, rng)
    pieces = np.array_split(y.conj(), 50)  # with I and Q swapped
    maps, receiver = bistatic.maps_of(Processing(waveform, frames=64), *pieces)
    assert [result.frame for result in maps] == [0, 128]
    assert (receiver.status.frames_sensed, receiver.status.frames_left_out) == (128, 64)
    for result in maps:
        (target,) = result.targets
        assert target.doppler_hz == pytest.approx(mover.doppler_hz, abs=10)


SHAPED, HOLED = 1 + 0.6 * np.cos(np.linspace(0, 9, 204)), abs(np.arange(204) - 60) > 10


@pytest.mark.parametrize("powers", [[None], [SHAPED], [HOLED], [SHAPED, None]])
def test_a_map_of_several_frames_gains_what_they_offer(powers):
    """A new allocation is told from the frame's own magnitudes, which costs 3 dB."""
    waveform = replace(SMALL, symbols_per_frame=32, frame_period_s=1e-4)
    processing = Processing(waveform, frames=8)
    tally = bistatic.one_mover(processing, 5, code_rate=1 / 2, powers=powers)
    assert (tally.found, tally.mirrors) == (1, 0) and tally.ghosts <= 1
    assert abs(np.mean(tally.snr_losses_db) - 3 * (len(powers) > 1)) < 1.5


def test_a_strong_mover_has_no_mirror_image_with_the_phase_noise_of_28_ghz():
    radios = bistatic.Radios(snr_db=25, phase_noise=channels.phase_noise)
    tally = bistatic.one_mover(Processing(SMALL), 8, radios, code_rate=1 / 2, level_db=-15)
    assert (tally.found, tally.mirrors) == (1, 0)


def test_a_direct_path_that_weakens_or_fades_is_named_and_shifts_no_range(rng):
    wall = Path(14.1, 0, -2, 1)
    scenes = [[DIRECT._replace(level_db=db), wall, *WALLS[1:], MOVER] for db in (0, -6, -60, 0)]
    y, receiver, seen = heard(rng, scenes), BistaticReceiver(Processing(SMALL)), []
    for piece in np.array_split(y, 16):
        for measurement in receiver.receive(piece)[1]:
            assert_alone(Detector().detect(measurement))
            seen.append(receiver.status)
    assert [each.direct_path for each in seen] == ["strongest", "weaker", "faded", "strongest"]
    snr_db = [each.direct_snr_db for each in seen]
    full_db = -10 * np.log10(10**-1.5 + 10 ** (MOVER.level_db / 10))  # a mover counts as noise
    assert snr_db == pytest.approx(full_db - np.array([0, 6, np.nan, 0]), abs=0.3, nan_ok=True)


def test_a_channel_unlike_the_last_gives_no_map_and_says_so(rng):
    other = [Path(m, 0, -8, m) for m in (12.5, 19.1, 26.3, 41.9, 47.2, 58.8)]
    y = heard(rng, [[DIRECT, *WALLS, MOVER], other])
    maps, receiver = bistatic.maps_of(Processing(SMALL), y)
    assert len(maps) == 1 and receiver.link.status.header_failures == 0
    assert (receiver.status.direct_path, receiver.status.frames_left_out) == ("lost", 1)


def test_what_did_not_decode_is_left_out(rng):
    waveform = replace(SMALL, symbols_per_frame=256)
    y = heard(rng, [[DIRECT, *WALLS, MOVER]], waveform)
    hit = slice(200 * waveform.symbol_len, 240 * waveform.symbol_len)
    y[hit] = channels.add_noise(waveform, y[hit], -10, rng)
    (result,), receiver = bistatic.maps_of(Processing(waveform), y)
    assert receiver.status.frames_sensed == 1
    assert_alone(result)


def test_lost_samples_cost_one_frame_and_the_cuts_of_the_stream_nothing(rng):
    y = heard(rng, [[DIRECT, *WALLS, MOVER]] * 4)
    y = np.delete(y, np.arange(777) + SMALL.frame_len * 5 // 4)
    whole, receiver = bistatic.maps_of(Processing(SMALL), y)
    pieces = np.split(y, np.sort(rng.integers(len(y), size=40)))
    cut, _ = bistatic.maps_of(Processing(SMALL), *pieces)
    assert [result.frame for result in whole] == [result.frame for result in cut] == [0, 2, 3]
    assert receiver.status.frames_left_out == 1
    for result in whole + cut:
        assert_alone(result)


def test_time_goes_on_when_the_transmitter_starts_again(rng):
    frames = np.concatenate([bistatic.sent_frames(SMALL, 2, rng, 1 / 2)] * 2)
    y = bistatic.X410.heard(SMALL, bistatic.through(SMALL, frames, [DIRECT, MOVER]), rng)
    assert [result.frame for result in bistatic.maps_of(Processing(SMALL), y)[0]] == [0, 1, 2, 3]


@pytest.mark.parametrize("rate", [None, 1 / 2])
def test_an_idle_link_senses_too(rng, rate):
    frames = LinkTransmitter(SMALL, rate).next_frame()[None]
    y = bistatic.X410.heard(SMALL, bistatic.through(SMALL, frames, [DIRECT, *WALLS, MOVER]), rng)
    assert_alone(*bistatic.maps_of(Processing(SMALL), y)[0])


def at_antennas(rng, place, velocity, receiver=(6, 0, -20), frames=1):
    """Four antennas' streams, with unknown phases, and the receiver's settings."""
    where, wavelength = complex(*receiver[:2]), C / SMALL.carrier
    along = np.exp(-1j * np.radians(receiver[2]))
    antennas = wavelength / 2 * np.arange(4)
    rate = sum((velocity * np.conj(leg) / abs(leg)).real for leg in (place, place - where))
    sent = bistatic.sent_frames(SMALL, frames, rng, 1 / 2)
    streams = []
    for spot, offset in zip(where + along * antennas, rng.uniform(0, 7, 4), strict=True):
        lengths = np.array([abs(spot), abs(place) + abs(place - spot)])
        phases = offset - 2 * np.pi * lengths / wavelength
        mover = Path(lengths[1] - lengths[0], -rate / wavelength, -20, phases[1])
        x = bistatic.through(SMALL, sent, [DIRECT._replace(phase=phases[0]), mover])
        x = channels.offset_clocks(SMALL, np.pad(x, (0, 999)), 1.3, -20, 55.5)
        streams.append(channels.add_noise(SMALL, x, 15, rng))
    return np.array(streams), {"antennas_m": tuple(antennas), "receiver": receiver}


def test_the_block_places_a_mover_and_decodes_the_frames(rng):
    streams, settings = at_antennas(rng, -3 + 11j, 150 - 400j, frames=2)
    graph, block = gr.top_block(), isac.bistatic_receiver(SMALL, **settings)
    for port, samples in enumerate(streams):
        graph.connect(stream(samples), (block, port))
    graph.connect(block, detector := isac.cfar_detector())
    reports, statuses = collect(graph, detector, "targets"), collect(graph, block, "status")
    run(graph)
    assert len(messages(reports)) == 2
    for report in messages(reports):
        (target,), (body,) = report["targets"], report["objects"]
        for found in target, body:
            assert (found["x_m"], found["y_m"]) == pytest.approx((-3, 11), abs=0.3)
    assert messages(statuses)[-1]["direct_path"] == "strongest"
    assert block.status()["frames_sensed"] == 2 and block.status()["crc_failures"] == 0


def test_a_walker_of_the_simulator_keeps_one_track_for_10_s_while_the_clocks_drift():
    waveform = isac.Waveform(
        carrier=2.4e9,
        fft_len=128,
        active_subcarriers=102,
        cp_len=32,
        symbols_per_frame=16,
        frame_period_s=1 / 80,
    )
    processing = Processing(
        waveform, frames=20, max_range_m=15, max_velocity_mps=2.4, bistatic=True, receiver=(4, 0)
    )
    walker, tracker, ids = Walker([(0, 4), (3, 14)], 1.0), Tracker(), set()
    for result in bistatic.in_a_room(processing, walker, 10.5):
        tracks = tracker.update(result)
        if result.time_s > 1:
            place = complex(*walker.position_at(result.time_s))
            excess_m = abs(place) + abs(place - 4) - 4
            (track,) = (each for each in tracks if abs(each.excess_path_m - excess_m) < 1)
            ids.add(track.id)
    assert len(ids) == 1 and result.time_s > 10


def test_receiver_1_of_a_ray_traced_street_finds_the_person_and_the_car(data, rng):
    street = np.load(data / "ray-traced-street" / "street.npz")
    gains, delays, dopplers = street["gain_1"][0], street["delay_s_1"], street["doppler_hz_1"]
    gains, delays = gains / gains[delays.argmin()], delays - delays.min()
    waveform, count = replace(SMALL, symbols_per_frame=16, frame_period_s=1.8e-4), 192
    in_frame = np.arange(16) * waveform.symbol_len / waveform.sample_rate
    times = np.arange(count)[:, None] / waveform.frame_rate + in_frame
    in_time = gains * np.exp(2j * np.pi * times[..., None] * dopplers)
    channel = in_time @ np.exp(-2j * np.pi * np.outer(delays, waveform.frequencies))
    grids = dsp.ofdm_demodulate(waveform, bistatic.sent_frames(waveform, count, rng, 1 / 2))
    y = bistatic.X410.heard(waveform, dsp.ofdm_modulate(waveform, grids * channel).ravel(), rng)
    (result,), _ = bistatic.maps_of(Processing(waveform, frames=count), y)
    found = np.array([(each.excess_path_m, each.doppler_hz) for each in result.targets])
    for delay_s, hertz in (81.9e-9, -88), (186.5e-9, 2565):
        errors = found - (C * (delay_s - 55.2e-9), hertz)
        assert np.all(abs(errors) < (0.6, 10), axis=1).any()
    traced = np.transpose([C * delays, dopplers])
    assert all(np.all(abs(traced - each) < (1.5, 30), axis=1).any() for each in found)


LAYOUT = (
    *("--fft-len", 256, "--cp-len", 64, "--symbols", 64),
    *("--sample-rate", SMALL.sample_rate, "--carrier", 28e9),
)


@pytest.mark.parametrize("options", [(), ("--constellation", "16qam")])
def test_the_command_senses_beside_the_file_that_it_receives(tmp_path, rng, options):
    content, sent, air = rng.bytes(6000), tmp_path / "x.sigmf-meta", tmp_path / "x.sigmf-data"
    (tmp_path / "in.bin").write_bytes(content)
    result_of("transmit", tmp_path / "in.bin", "-o", sent, "--code-rate", "1/2", *options, *LAYOUT)
    frames = np.fromfile(air, np.complex64).reshape(-1, SMALL.frame_len)
    x = bistatic.through(SMALL, frames, [DIRECT, Path(14.1, 0, 4, 1), MOVER])
    bistatic.X410.heard(SMALL, x, rng).tofile(air)
    result = result_of("receive", sent, "-o", tmp_path / "out.bin", "--sense")
    assert (tmp_path / "out.bin").read_bytes() == content
    assert (result["direct_path"], result["frames_sensed"]) == ("weaker", len(frames))
    assert result["targets"]
    for target in result["targets"]:
        excess_m = MOVER.excess_m - MOVER.doppler_hz * C / SMALL.carrier * target["time_s"]
        assert target["excess_path_m"] == pytest.approx(excess_m, abs=0.4)
        assert target["doppler_hz"] == pytest.approx(MOVER.doppler_hz, abs=1000)
    text = call("receive", sent, "--sense").out.decode()
    assert "excess path" in text and "the direct path was not the strongest" in text


def test_the_command_gives_positions_from_a_recording_of_several_antennas(tmp_path, rng):
    streams, settings = at_antennas(rng, 2 + 14j, -300j)
    graph, path = gr.top_block(), tmp_path / "air.sigmf-meta"
    sink = isac.recording_sink(path, SMALL, antennas_m=settings["antennas_m"])
    for port, samples in enumerate(streams):
        graph.connect(stream(samples), (sink, port))
    run(graph)
    (target,) = result_of("receive", path, "--sense", "--receiver", *settings["receiver"])[
        "targets"
    ]
    assert (target["x_m"], target["y_m"]) == pytest.approx((2, 14), abs=0.3)
    assert "give --receiver" in result_of("receive", path, "--sense")["notes"][-1]


def test_the_command_names_what_sensing_lacks(tmp_path, rng):
    heard(rng, [[DIRECT]]).tofile(path := tmp_path / "air.cf32")
    for options, cause in [
        (("-o", tmp_path / "out", "--frames", 2), "give --sense too"),
        (("--sense",), "give --sample-rate"),
        (("--sense", *LAYOUT, "--receiver", 5, 0, 0), "give --antennas"),
        (("--sense", *LAYOUT, "--antennas", "0,0.1"), "needs --receiver"),
        (("--sense", *LAYOUT, "--antennas", "0,0.1", "--receiver", 5, 0, 0), "channel"),
    ]:
        assert cause in refusal_of("receive", path, *options)
    done = call("receive", path, "--sense", "--sample-rate", 1e6)
    assert done.status == 1 and "no frame was read" in done.err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"receiver": (0, 0)}, "apart from the transmitter"),
        ({"receiver": (1,)}, "receiver must be"),
        ({"antennas_m": (0, 0.1)}, "receiver"),
    ],
)
def test_the_block_refuses_a_geometry_that_it_cannot_use(settings, cause):
    with pytest.raises(ValueError, match=cause):
        isac.bistatic_receiver(SMALL, **settings)


@pytest.mark.parametrize("seed", range(12))
def test_a_scene_heard_elsewhere_has_the_excess_path_and_the_doppler_shift_of_both_legs(seed):
    """A car of 80 dB on eight rows also tempts the detector's fit to diverge."""
    waveform, rng = replace(SMALL, frame_period_s=1.5e-4), np.random.default_rng(seed)
    car, spot = Car([(-9, 12), (30, 25)], 30), 8 - 2j
    scene = dsp.Scene(waveform, [car], noise_db=-90, receiver=(8, -2))
    y = scene.receive_frames(bistatic.sent_frames(waveform, 8, rng, 1 / 2))
    (result,), _ = bistatic.maps_of(Processing(waveform, frames=8), np.pad(y.ravel(), (99, 999)))
    places = [complex(*car.position_at(result.time_s + dt)) for dt in (0, 1e-3)]
    now, later = (abs(place) + abs(place - spot) - abs(spot) for place in places)
    body = max(result.objects, key=lambda each: each.snr_db)
    assert body.snr_db > 70
    assert body.excess_path_m == pytest.approx(now, abs=2)
    assert 2 * body.velocity_mps == pytest.approx((later - now) / 1e-3, abs=2)


@pytest.mark.parametrize("ppm", [-200, 20])
def test_the_clock_offset_follows_its_formula_however_the_stream_is_cut(rng, ppm):
    cycles, count, hertz = rng.uniform(-0.4, 0.4, (5, 1)), 150_000, -1.7e6
    x = np.exp(2j * np.pi * cycles * np.arange(count)).sum(axis=0)
    clocks = ClockOffset(SMALL, hertz, ppm)
    pieces = np.split(x, np.sort(rng.integers(count, size=9)))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(stream(x), isac.clock_offset(SMALL, hertz, ppm), sink)
    run(graph)
    for y in np.concatenate([*map(clocks.apply, pieces)]), np.array(sink.data()):
        n, stretch = np.arange(len(y)), 1 + ppm * 1e-6
        turns = cycles * stretch * n + hertz / SMALL.sample_rate * n
        assert len(y) == pytest.approx((count - 34) / stretch, abs=1)
        limit = 1e-3 + 2 * np.pi * abs(cycles).sum() * 32 * abs(stretch - 1)  # the delay's hold
        assert abs(y - np.exp(2j * np.pi * turns).sum(axis=0))[99:].max() < limit
