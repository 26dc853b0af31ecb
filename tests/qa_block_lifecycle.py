"""Every block in a hier block, over restarts and unlocks, in small buffers, and set under load."""

import gc
import weakref
from dataclasses import replace
from itertools import cycle

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac, pdu
from gnuradio.isac import radio
from gnuradio.isac.blocks.base import CHUNK_LEN, Block
from gnuradio.isac.blocks.wiring import allocated_len
from gnuradio.isac.io.recordings import open_recording
from harness import chain, collect, free_port, ours, post, run, running, stream, wait_until
from radio_bench import wire

# A frame is 10,240 samples, which no stock buffer holds.
OFDM = isac.Waveform(
    sample_rate=3.84e6,
    carrier=2.4e9,
    fft_len=256,
    active_subcarriers=204,
    cp_len=64,
    symbols_per_frame=32,
    frame_period_s=0.005,
)
OTFS = replace(OFDM, scheme="otfs")
TARGET = (500, 200, -10)
GUARD_ISL = 256 / 204 - 1
SIZE = gr.sizeof_gr_complex


class hier(gr.hier_block2):
    """A user's hier block, which keeps no names for the chain inside it."""

    def __init__(self, *stages, inputs=0, outputs=0):
        sides = (gr.io_signature(count, count, SIZE) for count in (inputs, outputs))
        super().__init__("hier", *sides)
        self.connect(*[self] * inputs, *stages, *[self] * outputs)


def radar(graph, sent, received, folder):
    processor, detector = isac.range_doppler(OFDM), isac.cfar_detector()
    graph.connect(sent, processor, detector)
    graph.connect(received, (processor, 1))
    graph.msg_connect(detector, "targets", isac.detection_sink(folder / "found.csv"), "targets")


def simulated(graph, frames, folder):
    source = isac.ofdm_source(OFDM, frames=frames)
    scene = hier(isac.scene_simulator(OFDM, [TARGET], noise_db=-40), inputs=1, outputs=1)
    graph.connect(source, scene, isac.recording_sink(folder / "received", OFDM))
    graph.connect(source, isac.isl_probe(256, True, waveform=OFDM), blocks.null_sink(4))
    graph.connect(source, isac.autocorrelator(256, waveform=OFDM), blocks.null_sink(256 * SIZE))
    radar(graph, source, scene, folder)


def played(graph, frames, folder):
    recorder, source = gr.top_block(), isac.ofdm_source(OFDM, frames=4)
    scene = isac.scene_simulator(OFDM, [TARGET], noise_db=-40)
    recorder.connect(source, isac.recording_sink(folder / "sent", OFDM))
    recorder.connect(source, scene, isac.recording_sink(folder / "received", OFDM))
    run(recorder)
    pair = (isac.recording_source(folder / n, repeat=not frames) for n in ("sent", "received"))
    radar(graph, *pair, folder)


def timed(graph, frames, folder):
    usrp = radio.simulated_usrp(OFDM, [TARGET], leakage_db=0, flat_response=True)
    transceiver = radio.transceiver(OFDM, usrp.sink, usrp.source)
    wire(graph, isac.ofdm_source(OFDM, frames=frames, fill_gaps=False), usrp, transceiver)
    radar(graph, (transceiver, 1), (transceiver, 2), folder)
    comparer = radio.correlation_comparer(OFDM)
    for port in range(2):
        graph.connect((transceiver, port + 1), (comparer, port))


def untimed(graph, frames, folder):
    source, aligner = isac.ofdm_source(OFDM, frames=frames), radio.leakage_aligner(OFDM)
    graph.connect(source, aligner)
    graph.connect(source, isac.scene_simulator(OFDM, [TARGET], 0, -40), (aligner, 1))
    radar(graph, (aligner, 0), (aligner, 1), folder)


def linked(graph, frames, folder):
    transmitter, usrp = isac.link_transmitter(OFDM, frames=frames), radio.simulated_usrp(OFDM)
    receiver, allocator = isac.link_receiver(OFDM), isac.waterfilling_allocator(OFDM, snr=10)
    graph.connect(transmitter, hier(radio.receiver(OFDM, usrp.source), receiver, inputs=1))
    graph.msg_connect(allocator, "power", transmitter, "power")
    graph.msg_connect(isac.datagram_source(0), "pdus", transmitter, "pdus")
    graph.msg_connect(receiver, "pdus", isac.datagram_sink(free_port()), "pdus")


def bistatic(graph, frames, folder):
    transmitter, radar = isac.link_transmitter(OFDM, frames=frames), isac.bistatic_receiver(OFDM)
    scene = isac.scene_simulator(OFDM, [TARGET], 0, -40, receiver=(30, 0))
    graph.connect(transmitter, scene, isac.clock_offset(OFDM, 9e3, 5), radar, isac.cfar_detector())


def modulated(graph, frames, folder):
    symbols = stream(np.ones(204 * 32 * (frames or 1)), repeat=not frames)
    probe = isac.isl_probe(256, True, waveform=OTFS)
    graph.connect(symbols, hier(isac.otfs_modulator(OTFS), probe, inputs=1))
    return symbols


def cellular(graph, frames, folder):
    modem = isac.NrModem(
        subcarrier_spacing=15e3,
        resource_blocks=17,
        carrier=2.4e9,
        subframes=3,
        frame_period_s=0.005,
    )
    source, detector = isac.nr_source(modem, frames=frames), isac.cfar_detector()
    processor = isac.range_doppler(modem.waveform, modem=modem)
    graph.connect(source, processor, detector)
    graph.connect(source, isac.scene_simulator(modem.waveform, [TARGET], None, -40), (processor, 1))


def tracked(graph, frames, folder):
    antennas = {"antennas_m": (0, 0.06)}
    pulses = replace(OFDM, symbols_per_frame=2, frame_period_s=OFDM.frame_period_s / 24)
    pulser = isac.pulser(OFDM, pulses)
    scene = isac.scene_simulator(pulses, [(500, 50, -10)], -10, -40, **antennas)
    processor = isac.range_doppler(pulses, frames=16, max_velocity_mps=140, **antennas)
    detector, tracker, spectra = isac.cfar_detector(), isac.tracker(), isac.micro_doppler()
    recorder = isac.recording_sink(folder / "antennas", pulses, **antennas)
    beams = isac.BeamSchedule(isac.Codebook([-20, 0, 20], 20), dwell=4, user_bursts=2)
    scheduler = isac.beam_scheduler(pulses, beams)
    graph.connect(isac.ofdm_source(OFDM, frames=frames), pulser, scheduler, processor, detector)
    graph.connect(scheduler, scene)
    graph.connect(processor, spectra)
    graph.connect(processor, isac.reflector_probe(500))
    for port in range(2):
        graph.connect((scene, port), (processor, port + 1))
        graph.connect((scene, port), (recorder, port))
    graph.msg_connect(detector, "targets", tracker, "targets")
    graph.msg_connect(tracker, "tracks", spectra, "tracks")
    graph.msg_connect(tracker, "tracks", scheduler, "tracks")


SYSTEMS = [tracked, simulated, played, timed, untimed, linked, bistatic, modulated, cellular]
each_system = pytest.mark.parametrize("system", SYSTEMS)
SETTINGS = {
    "set_targets": [[TARGET], [(900, -100, -10), (20_000, 0, -30)]],
    "set_leakage_db": [None, -20],
    "set_range_m": [400, 500],
    "set_noise_db": [-40, -50],
    "set_constellation": {
        isac.ofdm_source: ["64qam", "qpsk"],
        isac.link_transmitter: ["qpsk"],
        isac.waterfilling_allocator: ["16qam", "qpsk"],
    },
    "set_max_noise_rise_db": [3, None],
    "set_signal": ["16qam", "qpsk"],
    "set_power": [np.linspace(0.5, 1.5, 204), None],
    "set_backoff_db": [18, 15],
    "set_max_frame_rate": [1000, 0],
    "set_pilots": [4, 0],
    "set_periodic": [False, True],
    "set_max_lag": [10, None],
    "set_min_lag": [2, 1],
    "set_filter": ["reciprocal", "matched"],
    "set_regularisation": [1, 0.1],
    "set_window": ["hann", "auto"],
    "set_remove": ["leakage", "static"],
    "set_live": [True, False],
    "set_clean_up": [False, True],
    "set_background": [np.ones(204), None],
    "set_learn_background": [True, False],
    "set_leakage_phases_deg": [()],
    "set_reflector": [None],
    "set_user_beam": [2, None],
    "set_coast_s": [1, 3],
    "set_gate_m": [(400, 600), None],
    "set_code_rate": [1 / 2, "auto", None],
    "set_pfa": [1e-9, 1e-7],
    "set_method": {
        isac.cfar_detector: ["cell_averaging", "ordered_statistic"],
        isac.waterfilling_allocator: ["exact"],
    },
    "set_max_targets": [1, 64],
    "set_cfar_only": [True, False],
    "set_alpha": [0, 1],
    "set_max_variance": [0.2, 0],
    "set_max_isl_db": [0, None],
    "set_max_psl_db": [-13, None],
    "set_main_lobe_cells": [1.5, 1],
    "set_ceiling": [2, None],
    "set_rate": ["gaussian"],
    "set_floor": [0.8, 0.5],
    "set_snr": [3, 10],
    "set_report_every": [3, 1],
    "set_carrier_offset_hz": [9.1e3, 9e3],
    "set_clock_offset_ppm": [-5, 5],
    "set_rx_gain_db": [3, 0],
    "set_fault_probability": [0.1, 0],
}

FOR_TWO_ANTENNAS = {
    "set_background": {
        isac.range_doppler: [np.ones((2, 204)), None],
        isac.reflector_probe: [np.ones(204), None],
    },
    "set_leakage_phases_deg": [(0, -173), ()],
    "set_reflector": [(500, 0), None],
}


def build(system, frames, folder):
    """The system inside a hier block that nothing else holds."""
    graph, inner = gr.top_block(), gr.hier_block2("system", *[gr.io_signature(0, 0, 0)] * 2)
    graph.stock_source = system(inner, frames, folder)
    graph.connect(inner)
    del inner
    gc.collect()
    return graph


def progress(graph):
    """The number of the latest result, after checking that it is right. None before the first."""
    assert [block.error for block in ours(graph) if block.error] == []
    for tracker in ours(graph, isac.tracker):
        if not (tracks := tracker.latest()):
            return None
        assert max(tracks, key=lambda t: t.snr_db).velocity_mps == pytest.approx(50, abs=1)
        return int(tracks[0].time_s / OFDM.frame_period_s)
    for detector in ours(graph, isac.cfar_detector):
        if not (result := detector.latest()):
            return None
        strongest = max(result.targets, key=lambda target: target.snr_db)
        assert strongest.velocity_mps == pytest.approx(TARGET[1], abs=1)
        assert -2 < strongest.range_m - TARGET[0] < 2 + TARGET[1] * result.time_s
        return result.frame
    for receiver in ours(graph, isac.link_receiver):
        return receiver.status()["frames"] - 1
    (probe,) = ours(graph, isac.isl_probe)
    return probe.position // OTFS.period_len - 1


def test_the_systems_hold_every_block(tmp_path):
    used = {type(block) for system in SYSTEMS for block in ours(build(system, 4, tmp_path))}
    public = {getattr(module, name) for module in (isac, radio) for name in module.__all__}
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Block)}
    used |= {radio.frame_subscriber, radio.message_subscriber}  # which never end, and need a peer
    assert kinds - used == {Block, isac.FrameReader, isac.FrameTransmitter, isac.MapReader}


@each_system
@pytest.mark.parametrize("limit", [None, 512])
def test_each_run_gives_all_frames_afresh_in_any_buffer(system, limit, tmp_path):
    graph = build(system, 4, tmp_path)
    limited = [b for b in ours(graph) if limit and b.output_signature().max_streams()]
    for block in limited:
        block.set_max_output_buffer(0, limit)
    for _ in range(2):
        if graph.stock_source:
            graph.stock_source.rewind()
        run(graph)
        assert progress(graph) == 3
        for block in limited:
            assert not block.detail().noutputs() or 0 < block.max_output_buffer(0) <= 2 * limit
    if system is simulated:
        first, second = open_recording(tmp_path / "received").read(0, 8 * 19_200).reshape(2, -1)
        assert np.array_equal(first, second)
        assert ours(graph, isac.isl_probe)[0].isl() == pytest.approx(GUARD_ISL, rel=1e-4)


@each_system
def test_results_go_on_after_each_unlock(system, tmp_path):
    with running(build(system, 0, tmp_path)) as graph:
        for _ in range(3):
            seen = set()
            wait_until(lambda seen=seen: seen.add(progress(graph)) or len(seen - {None}) > 2)
            graph.lock()
            gc.collect(0)
            graph.unlock()


# The leakage aligner has no setter, and finds nothing in a scene that changes within each frame.
@pytest.mark.parametrize("system", [system for system in SYSTEMS if system is not untimed])
def test_every_setter_is_safe_under_load(system, tmp_path):
    graph, setters = build(system, 0, tmp_path), []
    for block in ours(graph):
        for name in dir(type(block)):
            if name.startswith("set_") and not hasattr(gr.basic_block, name):
                values = (
                    {**SETTINGS, **FOR_TWO_ANTENNAS}[name] if system is tracked else SETTINGS[name]
                )
                values = values[type(block)] if isinstance(values, dict) else values
                setters.append((getattr(block, name), cycle(values)))
    readers = [block for block in ours(graph) if block.input_signature().min_streams()]

    def set_all():
        for setter, values in setters:
            setter(next(values))
        assert [block.error for block in ours(graph) if block.error] == []
        return min(block.position for block in readers) > 30 * OFDM.frame_len

    with running(graph):
        wait_until(set_all)


@each_system
@pytest.mark.parametrize("is_run", [False, True])
def test_blocks_are_freed_with_their_flowgraph(system, is_run, tmp_path):
    graph = build(system, 1, tmp_path)
    if is_run:
        run(graph)
    references = [weakref.ref(block) for block in ours(graph)]
    del graph
    wait_until(lambda: gc.collect() is None or not any(block() for block in references))


def test_large_buffers_last_over_a_restart_and_a_throttle_keeps_a_small_one():
    source, gain = isac.ofdm_source(isac.Waveform(), frames=1), blocks.multiply_const_cc(1)
    throttle, sizes = blocks.throttle(SIZE, 1e9), []

    class watcher(isac.isl_probe):
        def start(self):
            sizes.append([allocated_len(block, 0) for block in (source, gain, throttle)])
            return super().start()

    graph = chain(source, gain, isac.isl_probe(1024))
    graph.connect(source, throttle, watcher(1024, waveform=isac.Waveform()))
    graph.connect(throttle, processor := isac.range_doppler(isac.Waveform()), blocks.null_sink(4))
    graph.connect(source, (processor, 1))
    run(graph)
    run(graph)
    assert sizes[0] == sizes[1]
    assert min(sizes[0][:2]) > CHUNK_LEN and sizes[0][2] <= 8192  # a quarter second at 32 kS/s


def test_a_source_writes_whole_frames_straight_into_its_buffer():
    rooms = []

    class watcher(isac.ofdm_source):
        def general_work(self, inputs, outputs):
            rooms.append(len(outputs[0]))
            return super().general_work(inputs, outputs)

    run(chain(watcher(isac.Waveform(), frames=20), blocks.null_sink(SIZE)))
    assert {room % isac.Waveform().frame_len for room in rooms} == {0}


def test_a_probe_can_join_a_running_flowgraph():
    gain, probe = blocks.multiply_const_cc(1), isac.isl_probe(256, True, waveform=OFDM)
    with running(chain(isac.ofdm_source(OFDM), gain, blocks.null_sink(SIZE))) as graph:
        wait_until(lambda: gain.nitems_read(0))
        graph.lock()
        graph.connect(gain, probe)
        graph.unlock()
        wait_until(lambda: probe.position > 3 * OFDM.period_len)
    assert probe.isl() == pytest.approx(GUARD_ISL, rel=1e-4)


def test_an_allocator_outlives_its_source_while_a_stock_block_asks_it():
    allocator, source = isac.waterfilling_allocator(OFDM), isac.ofdm_source(OFDM, frames=1)
    graph, asker = chain(source, blocks.null_sink(SIZE)), pdu.pdu_set(pmt.PMT_T, pmt.PMT_T)
    graph.msg_connect(asker, "pdus", allocator, "channel")
    graph.msg_connect(allocator, "power", source, "power")
    answers, stopped, stop = collect(graph, allocator, "power"), [], source.stop
    source.stop = lambda: stopped.append(stop()) or True
    with running(graph):
        wait_until(lambda: stopped)
        for count in range(1, 4):
            post(allocator, "channel", pmt.to_pmt(np.ones(204)))
            wait_until(lambda count=count: answers.num_messages() == count)
        assert not allocator.detail().done()


def test_a_block_logs_where_gnu_radio_gives_it_no_logger(monkeypatch, capfd):
    """As before 3.10.5."""
    monkeypatch.delattr(gr.block_gateway, "logger", raising=False)

    class failing(Block):
        def process(self, inputs, outputs):
            self.warn_once("a {set} of words")
            raise ValueError("the cause")

    block = failing([np.complex64])
    assert not hasattr(block.gateway, "logger")
    run(chain(stream(np.ones(8)), block))
    log = "".join(capfd.readouterr())
    assert "a {set} of words" in log and "ValueError: the cause" in log
