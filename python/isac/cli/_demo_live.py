"""`gr_isac demo --live`: the demo's flowgraph, running behind the live display."""

from functools import partial

import pmt
from gnuradio import blocks
from PyQt5 import QtCore, QtGui, QtWidgets

from ..blocks.link_transmitter import link_transmitter
from ..dsp.phy.constellations import BITS_PER_SYMBOL
from ..dsp.sidelobes import first_sidelobe_lag
from ..gui import live_display
from ..gui.controls import ControlRow, Slider
from ._demo_flowgraph import PACKET_BYTES, DemoFlowgraph, Shaping
from ._demo_scenes import SCENES

REPORT_EVERY = 5
# The pace is reviewed this often. It falls while more frames than these are on their way.
_PACING_MS, _MOST_UNDER_WAY, _SLOWER, _FASTER, _LEAST_RATE = 200, 3, 0.85, 1.05, 1.0


class LiveDemo(QtWidgets.QWidget):
    """A window that runs the flowgraph until it is closed."""

    def __init__(
        self,
        scene: str,
        scheme: str,
        constellation: str,
        shaping: Shaping,
        seed: int,
    ) -> None:
        super().__init__()
        self.setWindowTitle("gr-isac: a simulated X410 with four antennas")
        self._scheme, self._shaping, self._seed, self._rate = scheme, shaping, seed, _LEAST_RATE
        self.scene = QtWidgets.QComboBox()
        for name in SCENES:
            self.scene.addItem(name.title(), name)
        self.scene.setCurrentIndex(self.scene.findData(scene))
        self.alpha = Slider("Alpha (0 ranging, 1 data)", shaping.alpha, 0, 1)
        self.max_variance = Slider("Variance limit (0 flat)", shaping.max_variance, 0, 2)
        self.max_psl_db = Slider("Peak sidelobe (dB)", shaping.max_psl_db, -22, 0, step=0.25)
        self.refusal = QtWidgets.QLabel()
        self.refusal.setWordWrap(True)
        self.refusal.hide()
        self.constellation = QtWidgets.QComboBox()
        for name in BITS_PER_SYMBOL if scheme == "ofdm" else ["qpsk"]:
            self.constellation.addItem(name.upper() + (", no data" * (name != "qpsk")), name)
        self.constellation.setCurrentIndex(self.constellation.findData(constellation))

        sliders = {name: getattr(self, name) for name in Shaping._fields}
        self._layout = QtWidgets.QVBoxLayout(self)
        self._layout.addWidget(ControlRow([self.scene, self.constellation, *sliders.values()]))
        self._layout.addWidget(self.refusal)

        self._start(self._new_graph())
        self._pacing = self.startTimer(_PACING_MS)
        for name, slider in sliders.items():
            slider.changed.connect(partial(self._reshape, name))
        for choice in self.scene, self.constellation:
            choice.currentIndexChanged.connect(self._restart)

    def timerEvent(self, event: QtCore.QTimerEvent | None) -> None:
        """A computer that cannot keep up slows the scene down, instead of falling behind it."""
        source, latest = self.graph.source, self.graph.detector.latest()
        waveform = source.waveform
        done = (latest.time_s * waveform.frame_rate // 1 + 1) if latest else 0
        under_way = source.nitems_written(0) / waveform.frame_len - done
        self._rate *= _SLOWER if under_way > _MOST_UNDER_WAY else _FASTER
        self._rate = min(max(self._rate, _LEAST_RATE), waveform.frame_rate)
        source.set_max_frame_rate(self._rate)

    def closeEvent(self, event: QtGui.QCloseEvent | None) -> None:
        self.killTimer(self._pacing)
        self._stop()

    def _reshape(self, name: str, value: float) -> None:
        """A slider goes no further than the other limits allow, and a line says why."""
        try:
            getattr(self.graph.allocator, f"set_{name}")(value)
        except ValueError as error:
            getattr(self, name).show_value(getattr(self._shaping, name))
            self._refuse(error)
        else:
            self._shaping = self._shaping._replace(**{name: value})
            self.refusal.hide()

    def _refuse(self, error: ValueError) -> None:
        self.refusal.setText(str(error))
        self.refusal.show()

    def _new_graph(self) -> DemoFlowgraph:
        scene = SCENES[self.scene.currentData()].with_scheme(self._scheme)
        return DemoFlowgraph(scene, self.constellation.currentData(), self._shaping, self._seed)

    def _start(self, graph: DemoFlowgraph) -> None:
        self.graph, waveform = graph, graph.source.waveform
        self._chosen = {box: box.currentIndex() for box in (self.scene, self.constellation)}
        self.display = live_display(waveform)
        self._layout.addWidget(self.display.widget, stretch=1)
        graph.probe.set_min_lag(first_sidelobe_lag(waveform))
        self._rate = waveform.frame_rate
        graph.source.set_max_frame_rate(self._rate)
        graph.msg_connect(graph.detector, "map", self.display, "map")
        graph.msg_connect(graph.tracker, "tracks", self.display, "tracks")
        graph.msg_connect(graph.micro_doppler, "spectrograms", self.display, "spectrograms")
        graph.msg_connect(graph.allocator, "power", self.display, "power")
        graph.msg_connect(graph.allocator, "trade_off", self.display, "trade_off")
        graph.msg_connect(graph.probe, "sidelobes", self.display, "sidelobes")
        graph.msg_connect(graph.receiver or graph.source, "symbols", self.display, "symbols")
        if graph.receiver and isinstance(graph.source, link_transmitter):
            graph.receiver.set_report_every(REPORT_EVERY)
            packet = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(PACKET_BYTES, 0))
            traffic = blocks.message_strobe(packet, round(1000 * waveform.frame_period_s))
            graph.msg_connect(traffic, "strobe", graph.source, "pdus")
            graph.source.set_code_rate("auto")
            graph.msg_connect(graph.receiver, "report", graph.source, "report")
            graph.msg_connect(graph.receiver, "report", graph.allocator, "channel")
            graph.msg_connect(graph.receiver, "channel", self.display, "channel")
            graph.msg_connect(graph.receiver, "status", self.display, "link")
        graph.start()

    def _stop(self) -> None:
        self.graph.stop()
        self.graph.wait()

    def _restart(self) -> None:
        """Another scene or constellation needs other blocks, which may refuse the sliders."""
        try:
            graph = self._new_graph()
        except ValueError as error:
            for box, index in self._chosen.items():
                with QtCore.QSignalBlocker(box):
                    box.setCurrentIndex(index)
            self._refuse(error)
            return
        self.refusal.hide()
        self._stop()
        self._layout.removeWidget(self.display.widget)
        self.display.widget.deleteLater()
        self._start(graph)
