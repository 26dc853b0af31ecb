"""Doctor's experiments. Each runs in a process of its own, since a broken library can crash."""

import signal
import subprocess
import sys
from collections.abc import Mapping
from typing import NamedTuple

from ._installation import own_environment

_PATIENCE_S = 120
_PRELUDE = "import sys; sys.path = [folder for folder in sys.path if folder]\n"  # not the cwd

GNU_RADIO = "from gnuradio import gr; print(gr.version())"
NUMPY = "import numpy; print(numpy.__version__)"

# Every NumPy that the interpreter can reach, the one that it takes first.
NUMPY_FOLDERS = """
from pathlib import Path
found = (Path(folder, "numpy").resolve() for folder in sys.path)
print(*dict.fromkeys(path for path in found if (path / "__init__.py").exists()), sep="\\n")
"""

# Arrays pass between NumPy and GNU Radio in the two ways that the blocks use.
NUMPY_IN_GNU_RADIO = """
import numpy, pmt
from gnuradio import blocks, gr

class double(gr.sync_block):
    def work(self, inputs, outputs):
        outputs[0][:] = 2 * inputs[0]
        return len(outputs[0])

x = numpy.array([1, 2j, 3], numpy.complex64)
graph, sink = gr.top_block(), blocks.vector_sink_c()
block = double("double", [numpy.complex64], [numpy.complex64])
graph.connect(blocks.vector_source_c(x), block, sink)
graph.run()
assert list(sink.data()) == [2, 4j, 6], "a flowgraph gives wrong samples"
assert list(pmt.to_python(pmt.to_pmt(x))) == list(x), "a message gives wrong samples"
"""

# The Barker code of length 13 has six sidelobes of 1 beside a peak of 13. Those of a constant are
# 1 to 12, and an impulse has none. With a wrong stride, each row would get the same result.
KERNELS = """
import importlib, pathlib
from gnuradio.isac import bindings
for stub in pathlib.Path(bindings.__file__).resolve().parent.glob("*.pyi"):
    importlib.import_module(f"{bindings.__name__}.{stub.stem}")
from gnuradio.isac.dsp.correlation import isl
rows = [[1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], [1] * 13, [1] + [0] * 12]
found, right = isl(rows) * 169, [6, sum(lag**2 for lag in range(13)), 0]
assert abs(found - right).max() < 1e-2, f"three rows have sidelobes of {found}, not {right}"
print(bindings.INSTRUCTION_SET)
"""

CAPACITY = """
from gnuradio.isac.cli._capacity import described, radar_rate
from gnuradio.isac.dsp import Waveform, radar
print(described(radar_rate(radar.Processing(Waveform(), frames=18)), Waveform().sample_rate))
"""

SITE_FOLDER = """
import pathlib, gnuradio.isac
print(pathlib.Path(gnuradio.isac.__file__).parents[2].resolve())
"""

# The folders that Companion loads blocks from. Of two blocks with one id, the later wins.
BLOCK_PATHS = """
import inspect
from gnuradio import gr
from gnuradio.grc.core.Config import Config
is_condas = "install_prefix" in inspect.signature(Config).parameters
prefix = {"install_prefix": gr.prefix()} if is_condas else {}
print(*Config(gr.version(), prefs=gr.prefs(), **prefix).block_paths, sep="\\n")
"""

# conda may pair GNU Radio's Qt 5 plots with a Qwt for Qt 6. They import, and abort when made.
QT_PLOTS = """
import gnuradio.qtgui
loaded = open("/proc/self/maps").read()
assert not ("libQt5Core" in loaded and "libQt6Core" in loaded), "it loads both Qt 5 and Qt 6"
"""

GTK = """
import gi
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
gi.require_foreign("cairo", "Context")
"""


class Answer(NamedTuple):
    """What a probe printed, or else the last line of its failure."""

    ok: bool
    text: str


def probe(
    code: str, interpreter: str = sys.executable, environment: Mapping[str, str] | None = None
) -> Answer:
    """Runs Python code; by default, where this copy of gr-isac can be imported."""
    try:
        done = subprocess.run(
            [interpreter, "-c", _PRELUDE + code],
            env=own_environment() if environment is None else environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_PATIENCE_S,
        )
    except OSError as error:
        return Answer(False, str(error))
    except subprocess.TimeoutExpired:
        return Answer(False, "it hangs")
    if done.returncode < 0:
        return Answer(False, f"Python crashes ({signal.strsignal(-done.returncode)})")
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["it fails"])[-1].rstrip(".")
        # When NumPy rejects a module, it says so further up, and the last line tells nothing.
        if "NumPy" in done.stderr or "_ARRAY_API" in done.stderr:
            cause += ", for it was built for another NumPy"
        return Answer(False, cause)
    return Answer(True, done.stdout.strip())
