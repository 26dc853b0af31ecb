"""Every example's controls and window, and the tutorial. Stand-ins take the place of all USRPs."""

import ast
import inspect
import re
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import yaml
from companion import compile_into, free_ports, load
from gnuradio import gr, isac, uhd
from gnuradio.isac import dsp
from gnuradio.isac.radio.simulated_front_end import SimulatedSource
from harness import ROOT, ours, run, running, wait_until
from PyQt5 import QtCore, QtTest, QtWidgets
from radio_latency import untimed_radio

EXAMPLES = {path.stem: yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("apps/*.grc"))}
WINDOWS = [
    n for n, e in EXAMPLES.items() if e["options"]["parameters"]["generate_options"] == "qt_gui"
]
DEFINITIONS = [yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.block.yml")]
# A stock plot crashes if it is collected after Qt has deleted its widget.
KEPT = []
TYPED = {
    "targets": "[simulation.Walker([(0, 3), (2, 8)]), simulation.Room()]",
    "impairments": "['x410', simulation.Tone(-30)]",
}


def block(name, kind, **parameters):
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    return {"name": name, "id": kind, "parameters": parameters, "states": states}


def flowgraph(name, members, wires):
    options = EXAMPLES["first_radar"]["options"]
    options = options | {"parameters": options["parameters"] | {"id": name}}
    wires = [wire.split() for wire in wires]
    return EXAMPLES["first_radar"] | {"options": options, "blocks": members, "connections": wires}


def as_the_tutorial_says(name, label, text):
    """A block with its defaults, and with each "Field to value" of the text entered."""
    (definition,) = (d for d in DEFINITIONS if d["label"] == label)
    values = {}
    for field in definition["parameters"]:
        said = rf"\b{field['label'].split(' (')[0]} to (?:`([^`]*)`|(\w+))"
        if found := re.search(said, text, re.IGNORECASE):
            choices = dict(
                zip(field.get("option_labels", []), field.get("options", []), strict=True)
            )
            values[field["id"]] = found[1] or choices[found[2]]
    return block(name, definition["id"], **values)


def tutorial():
    page = (ROOT / "docs/first-flowgraph.md").read_text()
    steps = [" ".join(step.split()) for step in re.split(r"^\d\. ", page, flags=re.MULTILINE)[1:6]]
    added = [(label, step) for step in steps for label in re.findall(r"\*\*(.*?)\*\*", step)]
    names = ["waveform", "source", "scene", "radar", "detector", "display"]
    members = [as_the_tutorial_says(name, *each) for name, each in zip(names, added, strict=True)]
    wires = ["source 0 scene 0", "source 0 radar 0", "scene 0 radar 1", "radar 0 detector 0"]
    return flowgraph("tutorial", members, [*wires, "detector map display map"])


OWN = [
    tutorial(),
    flowgraph(
        "dropped_in",
        [
            block("waveform", "isac_waveform"),
            block("source", "isac_ofdm_source", frames="1"),
            block("probe", "isac_isl_probe", periodic="True"),
            block("scene", "isac_scene_simulator"),
            block("processor", "isac_range_doppler"),
            block("detector", "isac_cfar_detector"),
            block("sink", "isac_detection_sink", path="found.csv"),
        ],
        [
            *(f"source 0 {name} 0" for name in ("probe", "scene", "processor")),
            *("scene 0 processor 1", "processor 0 detector 0", "detector targets sink targets"),
        ],
    ),
    flowgraph(
        "typed",
        [
            block("waveform", "isac_waveform"),
            block("source", "isac_ofdm_source"),
            block("scene", "isac_scene_simulator", **TYPED),
            block("usrp", "isac_simulated_usrp", **TYPED),
            block("probe", "isac_isl_probe"),
        ],
        ["source 0 scene 0", "scene 0 usrp 0", "usrp 0 probe 0"],
    ),
]


@pytest.fixture(scope="module")
def application():
    arguments = ["test", "-platform", "offscreen"]
    KEPT.append(QtWidgets.QApplication.instance() or QtWidgets.QApplication(arguments))
    return KEPT[-1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    for number, own in enumerate(OWN):
        (folder / f"{number}.grc").write_text(yaml.safe_dump(own, sort_keys=False))
    compile_into(folder, [*ROOT.glob("apps/*.grc"), *folder.glob("*.grc")])
    return folder


class stand_in(gr.basic_block):
    """Takes a USRP sink's or source's place. It has settings, and is never started."""

    def __init__(self, arguments, in_sig, out_sig):
        super().__init__("stand-in", in_sig, out_sig)
        clock_rate = float(re.search(r"master_clock_rate=([^,]*)", arguments)[1])
        self.device = SimulatedSource(clock_rate, lambda: uhd.time_spec_t(0.0))
        self.message_port_register_out(pmt.intern("async_msgs"))

    def get_gpio_banks(self, mboard):
        return ["GPIOB"]

    def get_gpio_attr(self, bank, name):
        return 0

    def __getattr__(self, name):
        for owner in vars(self).get("device"), vars(self).get("gateway"):
            if hasattr(owner, name):
                return getattr(owner, name)
        if not name.startswith("set_"):
            raise AttributeError(name)
        return lambda *_: None


NO_UHD = SimpleNamespace(
    usrp_source=lambda arguments, *_: stand_in(arguments, None, [np.complex64]),
    usrp_sink=lambda arguments, *_: stand_in(arguments, [np.complex64], None),
    **{name: getattr(uhd, name) for name in ("stream_args", "time_spec", "ALL_MBOARDS")},
)


@pytest.fixture
def opened(application, folder, monkeypatch):
    monkeypatch.chdir(folder)
    QtCore.QSettings.setPath(QtCore.QSettings.NativeFormat, QtCore.QSettings.UserScope, str(folder))

    @contextmanager
    def open_window(name):
        script = load(folder, name)
        script.uhd = NO_UHD
        script.soapy = script.iio = untimed_radio()
        if name == "recorded_sensing":
            graph, waveform = gr.top_block(), isac.Waveform()
            source = isac.ofdm_source(waveform, frames=1)
            for recording in "reference", "received":
                graph.connect(source, isac.recording_sink(recording, waveform))
            run(graph)
        given = {"address": "stand-in", "port": free_ports(), "udp_in": 0}
        taken = inspect.signature(getattr(script, name)).parameters
        window = getattr(script, name)(**{key: given[key] for key in given.keys() & taken})
        getattr(script, "snippets_main_after_init", id)(window)
        KEPT.append(window)
        window.show()
        yield window
        window.hide()

    return open_window


def allocates_as_set(window):
    snr = np.linspace(1, 30, window.waveform.active_subcarriers)
    window.allocator.set_snr(snr)
    fixed = {name: window.allocator._settings[name] for name in ("floor", "rate")}
    fixed["max_psl_db"] = getattr(window, "max_psl_db", -13)
    fixed["warm_start"] = window.allocator.allocation()
    window.allocator.set_snr(snr)  # from the same start, since a peak limit is met to a tolerance
    expected = dsp.allocate(snr, window.alpha, window.max_variance, **fixed).power
    return np.allclose(window.allocator.allocation().power, expected, atol=1e-4)


def has_noise_as_set(window):
    in_band = 2 * window.channel.noise_voltage() ** 2 * 816 / 1024  # it tells that of I alone
    return 10 * np.log10(10**-1.5 / in_band) == pytest.approx(window.snr_db, abs=1e-3)


EFFECTS = {
    "alpha": allocates_as_set,
    "max_variance": allocates_as_set,
    "max_psl_db": allocates_as_set,
    "snr_db": has_noise_as_set,
    "offset": lambda w: w.channel.frequency_offset() * 1024 == pytest.approx(w.offset),
    "remove": lambda w: (
        (w.link._radar if "link" in vars(w) else w.processor._integrator).processing.remove
        == w.remove
    ),
    "content": lambda w: w.source._downlink.signal == w.content,
    "user_beam": lambda w: w.scheduler._user_beam == w.user_beam,
    "is_empty": lambda w: w.probe._is_learning == w.is_empty,
    "ppm": lambda w: w.clocks._clocks._stretch == pytest.approx(w.ppm * 1e-6),
    "fault_probability": lambda w: w.usrp._fault_probability == w.fault_probability,
    "tx_gain_db": lambda w: (
        (vars(w).get("usrp_sink") or w.radio_sink).get_gain()
        == w.tx_gain_db + 17 * (type(w).__name__ == "soapy_sensing")  # a bladeRF's lowest
    ),
    "rx_gain_db": lambda w: (
        (vars(w).get("usrp_source") or w.radio_source).get_gain() == w.rx_gain_db
    ),
    "periodic": lambda w: (
        [b._periodic for b in ours(w, isac.isl_probe | isac.autocorrelator)] == [w.periodic] * 6
    ),
}


def move(window, name):
    """Moves a control as a user would."""
    if slider := getattr(window, f"_{name}_win", None):
        QtTest.QTest.keyClick(slider.findChild(QtWidgets.QDoubleSpinBox), QtCore.Qt.Key_PageUp)
    elif box := getattr(window, f"_{name}_combo_box", None):
        QtTest.QTest.keyClick(box, QtCore.Qt.Key_Down)
    elif hasattr(window, f"_{name}_choices"):
        window.findChild(QtWidgets.QCheckBox).click()
    else:
        getattr(window, f"_{name}_button_group").buttons()[-1].click()


def fill(board):
    """Shows all that a display can."""
    for part in board.findChildren(QtWidgets.QWidget):
        if type(part).__name__.endswith("Panel"):
            part.show()
    for readout in board.link, board.radio, board.clean_up, board.targets:
        readout.show_lines(["a line"] * 15)


@pytest.mark.parametrize("name", WINDOWS)
def test_every_control_has_its_effect_and_the_window_fits(name, opened, application, monkeypatch):
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: raised.append(error[1]))
    controls = [b["name"] for b in EXAMPLES[name]["blocks"] if b["id"].startswith("variable_qtgui")]
    with opened(name) as window:
        for control in controls:
            before = getattr(window, control)
            move(window, control)
            assert raised == []
            assert getattr(window, control) != before and EFFECTS[control](window), control
        if "experiment" in name:  # whose display shows nothing else
            window.display.widget.radio.show_lines(["a line"] * 15)
        elif hasattr(window, "display"):
            fill(window.display.widget)
        assert window.width() <= window.screen().availableSize().width()
        window.resize(1280, 680)  # which the screen of this test is too small for
        for _ in range(5):
            application.processEvents()
        assert window.width() <= 1366 and window.height() <= 768 - 80  # less title and task bar
        bars = window.top_scroll.horizontalScrollBar(), window.top_scroll.verticalScrollBar()
        assert [bar.maximum() for bar in bars] == [0, 0]
        if hasattr(window, "display"):
            window.resize(800, 560)
            for _ in range(5):
                application.processEvents()
            board = window.display.widget
            corner = board.mapTo(window, board.rect().bottomRight())
            assert window.rect().contains(corner)


@pytest.mark.parametrize("name", ["x410_sensing", "x410_receiver"])
def test_a_usrp_source_gets_a_buffer_of_50_ms(name, opened):
    with opened(name) as window:
        assert window.usrp_source.min_output_buffer(0) == round(0.05 * window.samp_rate)


def test_a_refused_gain_is_reported_and_changes_nothing(opened, monkeypatch, capsys):
    monkeypatch.setattr(sys, "excepthook", sys.__excepthook__)  # with which PyQt would abort
    with opened("x410_experiment") as window:
        window.usrp_source.device.get_gain_range = lambda *_: uhd.meta_range_t(0, 5, 1)
        move(window, "rx_gain_db")
        assert window.usrp_source.get_gain() == window.rx_gain_db == 0
        assert window._rx_gain_db_win.findChild(QtWidgets.QDoubleSpinBox).value() == 0
    assert "Receive gain must be from 0 to 5 dB" in capsys.readouterr().err
    assert sys.excepthook is sys.__excepthook__


@pytest.mark.parametrize("name", ["demo", "ofdm_link", "otfs_link"])
def test_a_refused_slider_goes_back_to_its_last_good_value(name, opened, monkeypatch):
    reported = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: reported.append(error[1]))
    with opened(name) as window:
        kinds = QtWidgets.QSlider, QtWidgets.QDoubleSpinBox
        psl = window._max_psl_db_win.findChild(kinds[0])
        for _ in range(round(2 * (window.max_psl_db + 13.5))):
            QtTest.QTest.keyClick(psl, QtCore.Qt.Key_Left)
        assert window.max_psl_db == -13.5  # which flat power, with the −13.26 dB of a sinc, lacks
        slider, number = map(window._max_variance_win.findChild, kinds)
        for count in 1, 2:
            before = slider.value(), number.value(), window.max_variance
            QtTest.QTest.keyClick(slider, QtCore.Qt.Key_Home)
            assert (slider.value(), number.value(), window.max_variance) == pytest.approx(before)
            assert len(reported) == count and allocates_as_set(window)
            named, _ = str(reported[-1]).split(" cannot be -13.5: ")
            assert window._max_psl_db_win.findChild(QtWidgets.QLabel).text().startswith(named)
            move(window, "max_variance")
            assert window.max_variance > before[2]


def test_only_a_control_is_spared_a_refusal(opened, application, monkeypatch):
    reported, caught, loop = [], [], QtCore.QEventLoop()
    monkeypatch.setattr(sys, "excepthook", lambda *error: reported.append(error[1]))

    def attempt(setter):
        try:
            setter(2)
        except ValueError:
            caught.append(setter)

    class control(QtCore.QObject):
        """Like Companion's Digital Number Control, it acts on an event and not on a signal."""

        def customEvent(self, event):
            attempt(window.set_alpha)
            attempt(window.allocator.set_alpha)
            loop.quit()

    with opened("paper_blocks") as window:
        attempt(window.set_alpha)
        attempt(window.allocator.set_alpha)
        application.postEvent(receiver := control(), QtCore.QEvent(QtCore.QEvent.User))
        loop.exec()
        receiver.deleteLater()
    assert caught == [window.set_alpha, *[window.allocator.set_alpha] * 2]
    assert len(reported) == 1 and str(reported[0]).startswith("Alpha must be")


def test_the_tutorial_builds_the_example_and_finds_its_targets(opened, folder):
    def calls(name):
        nodes = ast.walk(ast.parse((folder / f"{name}.py").read_text()))
        texts = (ast.unparse(node) for node in nodes if isinstance(node, ast.Call))
        return sorted(text for text in texts if text.startswith(("isac.", "gui.")))

    assert calls("tutorial") == calls("first_radar")
    with opened("tutorial") as window, running(window):
        wait_until(window.detector.latest)
        result = window.detector.latest()
    found = [(target.range_m, target.velocity_mps) for target in result.targets]
    truth = [(20 + 15 * result.time_s, 15), (45 - 25 * result.time_s, -25)]
    np.testing.assert_allclose(found, truth, atol=0.3)


def test_a_probe_as_it_is_dropped_in_gives_the_isl_of_the_guard_band(opened, folder):
    with opened("dropped_in") as window:
        run(window)
    assert window.probe.isl() == pytest.approx(1024 / 816 - 1, rel=1e-4)
    assert (folder / "found.csv").read_text().startswith("time_s,range_m,")


def test_the_five_blocks_give_the_isl_that_the_variance_limit_sets(opened):
    with opened("paper_blocks") as window, running(window):
        expected = pytest.approx(256 / 204 * (1 + window.max_variance) - 1, rel=1e-3)
        wait_until(lambda: window.isl_ofdm.isl() == expected and window.isl_otfs.isl() > 0)
        wait_until(lambda: window.lags_plot.nitems_read(0))


def test_bodies_and_impairments_can_be_typed(folder):
    script = ast.unparse(ast.parse((folder / "typed.py").read_text()))
    assert all(script.count(f"{key}={text}") == 2 for key, text in TYPED.items())
