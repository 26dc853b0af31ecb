"""Opening the radio's example flowgraphs, for the tests and the benchmarks."""

import os
import subprocess
import sys
from contextlib import contextmanager

import yaml
from companion import load
from harness import ROOT, wait_until
from PyQt5 import QtCore, QtWidgets

# A stock plot crashes if it is collected after Qt has deleted its widget.
_KEPT = []


def open_window(folder, name, modules=(), **parameters):
    """The flowgraph of a script in `folder`, with some of the modules that it imports replaced."""
    if not QtWidgets.QApplication.instance():
        _KEPT.append(QtWidgets.QApplication(["test", "-platform", "offscreen"]))
    QtCore.QSettings.setPath(QtCore.QSettings.NativeFormat, QtCore.QSettings.UserScope, str(folder))
    script = load(folder, name)
    vars(script).update(modules)
    _KEPT.append(window := getattr(script, name)(**parameters))
    if "processor" in vars(window) and "real_time" not in parameters.get("address", ""):
        window.processor.set_live(False)  # the stand-in's clock waits for us
    window.show()
    return window


def show_until(condition):
    wait_until(lambda: QtWidgets.QApplication.processEvents() or condition())


@contextmanager
def process(folder, name, **parameters):
    """Runs a script as a user would, in a process of its own."""
    options = [f"--{key.replace('_', '-')}={value}" for key, value in parameters.items()]
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder.parent)}
    child = subprocess.Popen([sys.executable, f"{name}.py", *options], cwd=folder, env=environment)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def people_with_four_channels(folder):
    """Writes x410_people_4.grc, with the edits that the manual asks for."""
    flowgraph = yaml.safe_load((ROOT / "apps/x410_people.grc").read_text())
    flowgraph["options"]["parameters"]["id"] = "x410_people_4"
    (channels,) = (block for block in flowgraph["blocks"] if block["name"] == "channels")
    channels["parameters"]["value"] = "4"
    for c in 1, 2, 3:
        flowgraph["connections"].append(["usrp_source", str(c), "transceiver", str(1 + c)])
        flowgraph["connections"].append(["transceiver", str(2 + c), "processor", str(1 + c)])
    path = folder / "x410_people_4.grc"
    path.write_text(yaml.safe_dump(flowgraph))
    return path


def four_by_four(folder):
    """Writes x410_mimo.grc: x410_beams with the manual's edits for TDM-MIMO, and shorter bursts."""
    flowgraph = yaml.safe_load((ROOT / "apps/x410_beams.grc").read_text())
    flowgraph["options"]["parameters"]["id"] = "x410_mimo"
    half = "[k * 1.5e8 / carrier for k in range(4)]"
    tuned = {f"center_freq{c}": "carrier" for c in range(4)}
    edits = {
        "waveform": {"symbols_per_frame": "8"},
        "codebook": {"value": f"isac.Codebook.of_antennas([4 * x for x in {half}], carrier)"},
        "beams": {"rx": "None", "dwell": "None", "user_bursts": "0", "settling_s": "0"},
        "usrp_sink": {"nchan": "4", **tuned},
        "usrp_source": {"nchan": "4", **tuned},
        "transceiver": {"rx_channels": "4", "beamformer": "None"},
        "processor": {"antennas_m": half, "frames": "192", "leakage_phases_deg": "[0] * 16"},
    }
    for block in flowgraph["blocks"]:
        block["parameters"] |= edits.get(block["name"], {})
    for c in 1, 2, 3:
        flowgraph["connections"] += [
            ["usrp_source", str(c), "transceiver", str(1 + c)],
            ["transceiver", str(2 + c), "processor", str(1 + c)],
            ["transceiver", str(5 + c), "usrp_sink", str(c)],
        ]
    path = folder / "x410_mimo.grc"
    path.write_text(yaml.safe_dump(flowgraph))
    return path
