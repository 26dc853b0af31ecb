"""`gr_isac demo --live`: the demo's flowgraph, running behind the live display."""

import threading
from functools import partial

import click
import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ..blocks.base import MAX_QUEUED_S, Block, Ports
from ..dsp.link.loading import CONSTELLATIONS
from ..dsp.sidelobes import first_sidelobe_lag
from ..gui import live_display
from ..gui.controls import ControlRow, Slider, reworded
from ._demo_flowgraph import DemoFlowgraph, Settings, Shaping
from ._demo_run import link_result
from ._demo_scenes import SCENES
from ._demo_text import datagram_line, ready_line

_WATCH_MS = 200


class _Brake(Block):
    """A sink that holds its source up by not reading."""

    def __init__(self) -> None:
        super().__init__([np.complex64])
        self._is_released = threading.Event()
        self.hold(False)

    def hold(self, is_held: bool) -> None:
        (self._is_released.clear if is_held else self._is_released.set)()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if self._is_released.wait(10 * MAX_QUEUED_S):
            self.consume_each(len(inputs[0]))
        return 0


class LiveDemo(QtWidgets.QWidget):
    """A window that runs the flowgraph until it is closed, or the run's duration is over."""

    def __init__(self, scene: str, settings: Settings) -> None:
        super().__init__()
        self._settings, shaping = settings, settings.shaping
        self.setWindowTitle(f"gr-isac: a simulated X410 with {settings.scene.radio_text}")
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
        for name in CONSTELLATIONS if settings.scene.waveform.scheme == "ofdm" else ["qpsk"]:
            self.constellation.addItem(name.upper(), name)
        self.constellation.setCurrentIndex(self.constellation.findData(settings.constellation))

        self._sliders = {name: getattr(self, name) for name in Shaping._fields}
        self._layout = QtWidgets.QVBoxLayout(self)
        choices = self.scene, self.constellation
        self._layout.addWidget(ControlRow([*choices, *self._sliders.values()]))
        self._layout.addWidget(self.refusal)

        graph = DemoFlowgraph(settings, is_paced=True)
        self._add_display()
        self._start(graph)
        self._watch = self.startTimer(_WATCH_MS)
        for name, slider in self._sliders.items():
            slider.changed.connect(partial(self._reshape, name))
        for choice in choices:
            choice.currentIndexChanged.connect(self._restart)
            choice.setEnabled(not settings.udp)  # a restart would lose datagrams
        if settings.udp:
            click.echo(ready_line(settings.udp), err=True)

    def timerEvent(self, event: QtCore.QTimerEvent | None) -> None:
        if self.graph.detector.detail().done():
            self.close()

    def closeEvent(self, event: QtGui.QCloseEvent | None) -> None:
        self.killTimer(self._watch)
        self._stop()
        if self._settings.udp:
            click.echo(datagram_line(link_result(self.graph)))

    def _reshape(self, name: str, value: float) -> None:
        """A slider goes no further than the other limits allow, and a line says why."""
        shaping = self._settings.shaping
        try:
            getattr(self.graph.allocator, f"set_{name}")(value)
        except ValueError as error:
            self._sliders[name].show_value(getattr(shaping, name))
            self._refuse(error)
        else:
            self._settings = self._settings._replace(shaping=shaping._replace(**{name: value}))
            self.refusal.hide()

    def _refuse(self, error: ValueError) -> None:
        self.refusal.setText(reworded(error, self._sliders))
        self.refusal.show()

    def _add_display(self) -> None:
        scene = self._settings.scene
        self.display = live_display(scene.waveform, walls=scene.walls)
        self.display.widget.paused.connect(lambda is_paused: self._brake.hold(is_paused))
        self._layout.addWidget(self.display.widget, stretch=1)

    def _start(self, graph: DemoFlowgraph) -> None:
        self.graph, self._brake, board = graph, _Brake(), self.display.widget
        self._chosen = {box: box.currentIndex() for box in (self.scene, self.constellation)}
        self._brake.hold(board.pause.isChecked())
        board.sidelobes.mark(self._settings.constellation.upper())
        graph.probe.set_min_lag(first_sidelobe_lag(self._settings.scene.waveform))
        graph.connect(graph.base, self._brake)
        for name, (block, port) in graph.display_inputs().items():
            graph.msg_connect(block, port, self.display, name)
        graph.start()

    def _stop(self) -> None:
        self.graph.stop()
        self.graph.wait()

    def _restart(self) -> None:
        """Another scene or constellation needs other blocks, which may refuse the sliders."""
        settings = self._settings._replace(constellation=self.constellation.currentData())
        if is_elsewhere := self.scene.currentIndex() != self._chosen[self.scene]:
            scheme = settings.scene.waveform.scheme
            scene = SCENES[self.scene.currentData()].with_scheme(scheme)
            settings = settings._replace(scene=scene.scanned() if settings.scene.beams else scene)
        try:
            graph = DemoFlowgraph(settings, is_paced=True)
        except ValueError as error:
            for box, index in self._chosen.items():
                with QtCore.QSignalBlocker(box):
                    box.setCurrentIndex(index)
            self._refuse(error)
            return
        self.refusal.hide()
        self._stop()
        self._settings = settings
        if is_elsewhere:
            self._layout.removeWidget(self.display.widget)
            self.display.widget.deleteLater()
            self._add_display()
        else:  # its history of the ISL compares the constellations
            self.display.clear()
        self._start(graph)
