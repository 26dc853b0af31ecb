"""gr_isac demo, run as a user would."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace

import display_tools
import numpy as np
import pytest
from gnuradio import blocks, isac
from gnuradio.isac import cli
from gnuradio.isac.cli._demo_flowgraph import Settings, Shaping
from gnuradio.isac.cli._demo_live import LiveDemo
from gnuradio.isac.cli._demo_run import run
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.cli._demo_text import summary
from gnuradio.isac.cli.demo import demo as command
from gnuradio.isac.dsp.checks import known_fields
from gnuradio.isac.dsp.radar import Track
from gnuradio.isac.dsp.simulation import Walker
from gnuradio.isac.figures.tracks import draw_floor_plan
from harness import PATIENCE_S, ROOT, chain, collect, gr_isac_json, messages, refusal, wait_until
from listings import assert_prints_what_is_shown, runnable
from matplotlib.figure import Figure
from matplotlib.image import imread
from public_names import json_of
from PyQt5 import QtCore, QtTest

SHAPING = Shaping(
    **{each.name: each.default for each in command.params if each.name in Shaping._fields}
)
ROOM = Settings(SCENES["room"], "qpsk", SHAPING, snr_db=0, seed=0, duration_s=None)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    results = {}

    def result(*options):
        if options not in results:
            folder = tmp_path_factory.mktemp("demo")
            if options:  # within this process, which saves the imports
                found = json_of("demo", *options, "-o", folder / "demo.png")
            else:
                found = gr_isac_json("demo", cwd=folder)
            results[options] = found | {"folder": folder}
        return results[options]

    return result


@pytest.fixture
def refused(tmp_path, monkeypatch, capsys):
    def line(options):
        """As `refusal`, within this process."""
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["gr_isac", "demo", *options])
        with pytest.raises(SystemExit, match=r"^2$"):
            cli.main()
        out, err = capsys.readouterr()
        assert (out, len(err.splitlines()), list(tmp_path.iterdir())) == ("", 1, [])
        return err

    return line


def bodies(result):
    """The tracks that are not marked as ghosts, nearest first."""
    tracks = (track for track in result["tracks"] if not track["copy_of"])
    return sorted(tracks, key=lambda track: track["range_m"])


OTFS_STREET = "--waveform", "otfs", "--scene", "street", "--snr-db", 20, "--duration", 0.5
QAM = "--constellation", "64QAM", "--alpha", 0, "--snr-db", 20, "--duration", 0.5
BEAMS = "--beams", "--duration", 2


@pytest.mark.parametrize(
    ("options", "tolerance"), [((), 0.2), (QAM, 0.2), (OTFS_STREET, 1.5), (BEAMS, 0.3)]
)
def test_tracks_every_body_and_nothing_else(demo, options, tolerance):
    result = demo(*options)
    assert len(result["truth"]) == 3
    for true, track in zip(result["truth"], bodies(result), strict=True):
        for key in "range_m", "velocity_mps":
            assert track[key] == pytest.approx(true[key], abs=tolerance)
        assert track["azimuth_deg"] == pytest.approx(true["azimuth_deg"], abs=2)
        for kind in "targets", "objects":
            assert min(abs(each["range_m"] - true["range_m"]) for each in result[kind]) < tolerance


def test_reads_the_gait_of_the_walker_that_it_shows(demo):
    speed_mps = SCENES["room"].bodies[0].speed_mps
    boulic_s = 1.346 / np.sqrt(speed_mps / (0.491 * 1.8))
    assert bodies(demo())[0]["gait_cycle_s"] == pytest.approx(boulic_s, rel=0.05)


def test_delivers_most_of_what_the_channel_allows(demo):
    result = demo()
    cells_per_s = 204 * 20 / result["waveform"]["frame_period_s"]
    assert result["duration_s"] == pytest.approx(3, abs=0.01)
    assert result["link"]["snr_db"] == pytest.approx(0, abs=1.5)
    assert 0.55 < result["link"]["throughput_bps"] / cells_per_s / result["allocation"]["rate"] < 1
    assert result["link"]["packet_errors"] < 0.1 * result["link"]["packets_sent"]
    assert demo(*OTFS_STREET)["link"]["throughput_bps"] > 1e6
    assert demo(*QAM)["link"]["bits_per_symbol"] == 6
    assert demo(*QAM)["link"]["throughput_bps"] > 0.9 * 2 * cells_per_s  # beyond QPSK's 8/9


def test_one_scanned_chain_carries_data_in_the_beam_nearest_the_user(demo):
    """With a fifth of the bursts at 10 dB, QPSK's 2 bits a cell come to 3.2 Mbit/s."""
    beams, link = (demo(*BEAMS)[key] for key in ("beams", "link"))
    assert beams["scans_per_s"] >= 5 and demo()["beams"] is None
    assert beams["user_beam_deg"] == pytest.approx(beams["user_azimuth_deg"], abs=5)
    assert link["throughput_bps"] > 3.2e6 / 4
    assert "Beams: 5.1 scans a second. The user is at" in summary(ROOM, demo(*BEAMS))


def test_alpha_trades_the_rate_against_the_range_error():
    """In the open, since one antenna cannot tell people from a room's ghosts within a second."""
    scene = replace(ROOM.scene, antennas=1, site=None, radio="x410")
    brief = ROOM._replace(scene=scene, seed=1, duration_s=1.0)
    ends = [run(brief._replace(shaping=SHAPING._replace(alpha=alpha)), None) for alpha in (0, 1)]
    for part, key in ("link", "throughput_bps"), ("reflector", "range_error_m"):
        assert ends[1][part][key] > 1.25 * ends[0][part][key]
    for end in ends:
        reflector = end["reflector"]
        snr, beta = 10 ** (reflector["snr_db"] / 10), end["allocation"]["rms_bandwidth"]
        bound_m = 299792458 / 2 / np.sqrt(8 * np.pi**2 * beta**2 * snr)
        assert reflector["bound_m"] == pytest.approx(bound_m, rel=0.1)
        assert 0.95 < reflector["range_error_m"] / reflector["bound_m"] < 1.3
        assert len(bodies(end)) == 3


def test_names_the_faults_of_its_x410(demo):
    report = demo(*OTFS_STREET)["clean_up"]
    assert 0.2 < report["phase_noise_deg"] < 1
    assert -50 < report["compression_dbc"] < -35
    assert (report["image_dbc"], report["tone_db"], report["burst_db"]) == (None, None, None)


def test_frames_have_the_sidelobes_that_the_allocation_predicts(demo):
    result = demo()
    assert result["allocation"]["variance"] <= SHAPING.max_variance + 1e-6
    assert demo(*QAM)["allocation"]["psl_db"] == pytest.approx(SHAPING.max_psl_db, abs=0.05)
    assert result["isl"] == pytest.approx(result["allocation"]["aperiodic_isl"], rel=0.02)
    assert demo(*QAM)["isl"] > 1.1 * demo(*QAM)["allocation"]["aperiodic_isl"]


def test_prints_both_sides_and_saves_one_picture(demo):
    text = summary(ROOM, demo())
    lines = [line.split() for line in text.splitlines()]
    for true, found in zip(demo()["truth"], bodies(demo()), strict=True):
        row = [f"{side[key]:.2f}" for key in ("range_m", "velocity_mps") for side in (true, found)]
        assert row in [line[1:5] for line in lines]
    assert text.startswith(f"{demo()['link']['throughput_bps'] / 1e6:.2f} Mbit/s delivered, 3 of 3")
    assert f"ISL {demo()['isl']:.3f}" in text
    assert [path.name for path in demo()["folder"].iterdir()] == ["demo.png"]
    assert np.std(imread(demo()["folder"] / "demo.png")[..., :3]) > 0.1


def test_prints_what_the_readme_shows(demo):
    commands = [line.split("#")[0].split() for line in runnable(ROOT / "README.md")]
    assert commands == [["./run", "demo"]]
    assert_prints_what_is_shown(ROOT / "README.md", summary(ROOM, demo()))


def test_tracks_without_an_azimuth_are_listed_and_drawn_by_what_is_known(demo):
    unplaced = dict.fromkeys(["azimuth_deg", "x_m", "y_m"])
    result = demo() | {"tracks": [track | unplaced for track in demo()["tracks"]]}
    rows = [line.split() for line in summary(ROOM, result).splitlines()[4:7]]
    assert all(abs(float(row[1]) - float(row[2])) < 0.2 and row[6] == "–" for row in rows)

    first, second, _ = (Track(**known_fields(Track, track)) for track in bodies(demo()))
    lost = [replace(track, time_s=9, **unplaced) for track in (first, second)]
    draw_floor_plan(axes := Figure().subplots(), [first, *lost])
    assert axes.lines[0].get_xydata().tolist() == [[first.x_m, first.y_m]]
    assert axes.texts[-1].get_text() == f"No azimuth: track {second.id}"
    draw_floor_plan(axes := Figure().subplots(), lost)
    assert axes.lines[0].get_xydata().tolist() == [[9, first.range_m]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--alpha", "2"], "alpha"),
        (["--max-variance", "nan"], "--max-variance"),
        (["--waveform", "otfs", "--constellation", "16qam"], "--waveform ofdm"),
        (["-o", "nowhere/demo.png"], "no folder"),
        (["-o", "demo.doc"], "doc"),
        (["--snr-db", "inf"], "--snr-db"),
        (["--duration", "0"], "--duration"),
        (["--udp", "5000", "70000"], "--udp"),
        (["--udp", "5000", "5000"], "different ports"),
        (["--live", "--json"], "--json"),
    ],
)
def test_bad_input_is_refused(options, cause, refused):
    assert cause in refused(options)


def test_the_window_needs_a_display(monkeypatch):
    for name in "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM":
        monkeypatch.delenv(name, raising=False)
    assert "DISPLAY" in refusal("demo", "--live")


def test_the_simulator_tells_where_its_travellers_are():
    waveform, walker = ROOM.scene.in_real_time().waveform, Walker([(1, 3), (1, 9)], 2)
    world = isac.scene_simulator(waveform, [walker, ROOM.scene.reflector], impairments="x410")
    source = isac.ofdm_source(waveform, frames=100, fill_gaps=False)
    graph = chain(source, world, blocks.null_sink(8))
    store = collect(graph, world, "truth")
    graph.run()
    truths = messages(store)
    assert 1 <= len(truths) <= 3 and 0.2 <= truths[-1]["time_s"] < 0.24
    for truth in truths:
        assert truth["people"] == [
            pytest.approx({"x_m": 1, "y_m": walker.position_at(truth["time_s"])[1]})
        ]


def udp_socket():
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.bind(("127.0.0.1", 0))
    bound.settimeout(PATIENCE_S)
    return bound


def test_carries_datagrams_until_it_is_ended(tmp_path, refused):
    rng = np.random.default_rng(0)
    datagrams = [rng.bytes(size) for size in (1, *[1472] * 30, 0, 200)]
    with udp_socket() as out:
        with udp_socket() as taken:
            ports = [str(each.getsockname()[1]) for each in (taken, out)]
            assert ports[0] in refused(["--udp", *ports])
        arguments = [sys.executable, "-m", "gnuradio.isac.cli", "demo", "--json", "--udp", *ports]
        pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
        with subprocess.Popen(arguments, cwd=tmp_path, text=True, **pipes) as process:
            try:
                assert any(line.startswith("Ready") for line in process.stderr)
                for datagram in datagrams:
                    out.sendto(datagram, ("127.0.0.1", int(ports[0])))
                assert [out.recv(2000) for _ in datagrams] == datagrams
            finally:
                process.send_signal(signal.SIGTERM)
            result = json.loads(process.communicate(timeout=PATIENCE_S)[0])
    link = result["link"]
    assert process.returncode == 0
    assert (link["datagrams_delivered"], link["datagrams_dropped"]) == (len(datagrams), 0)
    bits = 8 * sum(map(len, datagrams))
    assert link["throughput_bps"] == pytest.approx(bits / result["duration_s"], rel=0.6)


def test_the_live_window_follows_its_controls():
    application, keys = display_tools.application(), QtCore.Qt.Key

    def show_until(condition):
        wait_until(lambda: application.processEvents() or condition())

    flat = Shaping(0.5, 0, -13)
    window = LiveDemo("room", ROOM._replace(scene=ROOM.scene.in_real_time(), shaping=flat))
    window.show()
    board = window.display.widget
    try:
        show_until(lambda: len(board.floor_plan.tracks) == 3 and board.headline.has_data)
        show_until(lambda: "range error" in board.headline.error.text())
        show_until(lambda: len(board.floor_plan.truth.places) == 3)
        assert np.ptp(window.graph.allocator.allocation().power) < 1e-6

        QtTest.QTest.keyClick(window.max_psl_db.handle, keys.Key_Home)
        assert "the least possible is -13.2" in window.refusal.text()
        assert "max_psl_db" not in window.refusal.text()
        QtTest.QTest.keyClick(window.max_psl_db.handle, keys.Key_End)
        QtTest.QTest.keyClick(window.max_variance.handle, keys.Key_End)
        QtTest.QTest.keyClick(window.alpha.handle, keys.Key_Home)
        show_until(lambda: board.spectrum.power.getData()[1][[0, -1]].min() > 6)

        board.pause.click()  # the source can then write no more than its buffer holds
        show_until(lambda: window.graph.world.position > window._brake.position + 50 * 5760)
        for size in (1024, 700), (560, 480):
            window.resize(*size)
            display_tools.settle()
            assert (window.width(), window.height()) == size
            display_tools.assert_nothing_is_cropped(board)
            assert window.max_psl_db.width() >= window.max_psl_db.minimumSizeHint().width()
        board.pause.click()
        before = window.graph.detector.latest().time_s
        show_until(lambda: window.graph.detector.latest().time_s > before + 0.15)

        QtTest.QTest.keyClick(window.alpha.handle, keys.Key_End)  # at 0, nothing gets through
        QtTest.QTest.keyClick(window.constellation, keys.Key_Down)
        show_until(lambda: window.graph.user.status()["bits_per_symbol"] == 4)
        show_until(lambda: board.headline.has_data)
        assert window.display.widget is board

        settings = window._settings
        window._settings = settings._replace(shaping=Shaping(0.5, 0, -20))  # no scene meets that
        QtTest.QTest.keyClick(window.scene, keys.Key_Down)
        assert window.scene.currentText() == "Room" and window.refusal.isVisible()
        window._settings = settings._replace(duration_s=0.1)
        QtTest.QTest.keyClick(window.scene, keys.Key_Down)
        show_until(lambda: not window.isVisible())
        assert window.graph.detector.latest().ranges_m[-1] > 60
    finally:
        window.close()


def test_the_window_ends_cleanly_when_interrupted():
    interrupt_once_open = (
        "import os, signal, sys; from PyQt5 import QtWidgets; from gnuradio.isac.cli import main\n"
        "QtWidgets.QWidget.showEvent = lambda *_: os.kill(os.getpid(), signal.SIGINT)\n"
        "sys.argv[1:] = ['demo', '--live']; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", interrupt_once_open],
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert "Traceback" not in done.stderr
