"""`gr_isac demo --live`: the demo's flowgraph, running behind the live display."""

import time
from dataclasses import replace
from typing import Any

import pmt
from gnuradio import blocks
from PyQt5 import QtGui, QtWidgets

from ..dsp.constellations import BITS_PER_SYMBOL
from ..dsp.waveform import Waveform
from ..gui import live_display
from ..gui.controls import Slider
from ._demo_flowgraph import EXTENT_M, PACKET_BYTES, TARGETS, DemoFlowgraph

FRAME_RATE = 25
PACKET_INTERVAL_MS = 20
REPORT_EVERY = 5
# A quarter of the default frame, so that two cores can simulate scene and link in real time.
SMALL_FRAME: dict[str, Any] = {
    "sample_rate": 122.88e6,
    "fft_len": 512,
    "active_subcarriers": 408,
    "cp_len": 64,
    "symbols_per_frame": 128,
}


class LiveDemo(QtWidgets.QWidget):
    """A window that runs the flowgraph until it is closed."""

    def __init__(
        self, waveform: Waveform, constellation: str, alpha: float, max_variance: float, seed: int
    ) -> None:
        super().__init__()
        self.setWindowTitle("gr-isac: a simulated scene")
        self._waveform = replace(waveform, frame_period_s=1 / FRAME_RATE, **SMALL_FRAME)
        self._seed, self._began = seed, time.monotonic()
        self.display = live_display(self._waveform, max_velocity_mps=80)
        self.alpha = Slider("Alpha (0 ranging, 1 data)", alpha, 1)
        self.max_variance = Slider("Variance limit (0 flat)", max_variance, 2)
        self.constellation = QtWidgets.QComboBox()
        for name in BITS_PER_SYMBOL if waveform.scheme == "ofdm" else ["qpsk"]:
            self.constellation.addItem(name.upper() + (", no data" * (name != "qpsk")), name)
        self.constellation.setCurrentIndex(self.constellation.findData(constellation))

        controls = QtWidgets.QHBoxLayout()
        for control in self.alpha, self.max_variance, self.constellation:
            controls.addWidget(control)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(controls)
        layout.addWidget(self.display.widget, stretch=1)

        self._start()
        self.alpha.changed.connect(lambda value: self.graph.allocator.set_alpha(value))
        self.max_variance.changed.connect(lambda v: self.graph.allocator.set_max_variance(v))
        self.constellation.currentIndexChanged.connect(self._restart)

    def closeEvent(self, event: QtGui.QCloseEvent | None) -> None:
        self._stop()

    def _start(self) -> None:
        elapsed = time.monotonic() - self._began
        self.graph = graph = DemoFlowgraph(
            self._waveform,
            self.constellation.currentData(),
            self.alpha.value,
            self.max_variance.value,
            self._seed,
            targets=[replace(t, range_m=t.range_at(elapsed) % EXTENT_M) for t in TARGETS],
        )
        graph.source.set_max_frame_rate(FRAME_RATE)
        graph.msg_connect(graph.detector, "map", self.display, "map")
        graph.msg_connect(graph.allocator, "power", self.display, "power")
        graph.msg_connect(graph.probe, "sidelobes", self.display, "sidelobes")
        graph.msg_connect(graph.receiver or graph.source, "symbols", self.display, "symbols")
        if graph.receiver:
            graph.receiver.set_report_every(REPORT_EVERY)
            packet = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(PACKET_BYTES, 0))
            traffic = blocks.message_strobe(packet, PACKET_INTERVAL_MS)
            graph.msg_connect(traffic, "strobe", graph.source, "pdus")
            graph.msg_connect(graph.receiver, "channel", graph.allocator, "channel")
            graph.msg_connect(graph.receiver, "channel", self.display, "channel")
            graph.msg_connect(graph.receiver, "status", self.display, "link")
        graph.start()

    def _stop(self) -> None:
        self.graph.stop()
        self.graph.wait()

    def _restart(self) -> None:
        """Another constellation needs another source."""
        self._stop()
        self.display.clear()
        self._start()
