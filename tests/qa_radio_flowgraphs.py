"""The radio's flowgraphs. Those for the X410 are compiled and read, and never run."""

import json
import os
import re
import subprocess
import sys

import pytest
from companion import compile_into
from harness import PATIENCE_S, ROOT

X410 = ["x410_sensing", "x410_receiver", "x410_experiment"]
SIMULATED_TARGETS = [(50, -11), (15, 6), (32, 17)]
# Runs a flowgraph in a window until an expression is no longer None, and prints it.
DRIVER = """
import json, sys, time
from PyQt5 import QtWidgets
application = QtWidgets.QApplication([])
graph = getattr(__import__(sys.argv[1]), sys.argv[1])()
graph.show()
graph.start()
while (result := eval(sys.argv[2])) is None:
    application.processEvents()
    time.sleep(0.02)
graph.stop()
graph.wait()
print(json.dumps(result))
"""
FOURTH_MAP = "(m := graph.detector.latest()) and (f if (f := m.findings())['frame'] >= 3 else None)"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flowgraphs")
    recording = folder / "simulated_sensing.grc"
    text = (ROOT / "apps" / recording.name).read_text()
    recording.write_text(text.replace("state: disabled", "state: enabled"))
    names = [*X410, "recorded_sensing", "simulated_experiment"]
    flowgraphs = [recording, *(ROOT / "apps" / f"{name}.grc" for name in names)]
    compile_into(folder, flowgraphs)
    return folder


def python(folder, *arguments):
    settings = {"QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | settings | {"HOME": str(folder.parent)},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_until(folder, name, result):
    return json.loads(python(folder, "-c", DRIVER, name, result).splitlines()[-1])


@pytest.mark.parametrize("name", X410)
def test_an_x410_flowgraph_checks_its_address_before_it_calls_uhd(folder, name):
    code = (folder / f"{name}.py").read_text()
    assert re.search(r"""def __init__\(self, address=(""|'')""", code)
    assert code.index("device = radio.device_arguments(") < code.index("uhd.usrp_")
    assert set(re.findall(r"uhd\.usrp_\w+\(\s*(.*)", code)) == {"""",".join((device, '')),"""}
    assert (
        code.rindex("= uhd.usrp_") < re.search(r"= radio\.(transceiver|receiver)\(", code).start()
    )
    assert code.count("set_time_") <= 1
    if "usrp_sink" in code:
        assert '"burst_len"' in code and "tx_gain_db = tx_gain_db = 0\n" in code
        assert "(self.usrp_sink, 'async_msgs'), (self.transceiver, 'async_msgs')" in code


def test_the_sensing_chain_runs_on_the_simulated_radio_and_from_its_recording(folder):
    written = "min(graph.record_reference.nitems_read(0), graph.record_received.nitems_read(0))"
    recorded = f"({FOURTH_MAP}) if {written} > 4 * graph.waveform.frame_len else None"
    for name, result in (("simulated_sensing", recorded), ("recorded_sensing", FOURTH_MAP)):
        found = run_until(folder, name, result)["targets"]
        strongest = sorted(found, key=lambda target: -target["snr_db"])[:3]
        strongest.sort(key=lambda target: target["velocity_mps"])
        for target, (start, speed) in zip(strongest, SIMULATED_TARGETS, strict=True):
            truth = (start + speed * target["time_s"]) % 70
            assert target["range_m"] == pytest.approx(truth, abs=0.15)
            assert target["velocity_mps"] == pytest.approx(speed, abs=0.2)


def test_the_experiment_runs_on_the_simulated_radio(folder):
    plotted = "graph.transceiver.health() if graph.plot.nitems_read(2) else None"
    health = run_until(folder, "simulated_experiment", plotted)
    assert health["frames"] >= 3 and health["frames_dropped"] == 0
