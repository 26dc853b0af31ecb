"""CPU-seconds a second of the live display, and of the allocator in the closed loop.

Each is given the messages of a run of the demo again, at the pace of life.

xvfb-run -a -s "-screen 0 1280x900x24" ./run python benchmarks/display_cpu.py [SECONDS]
"""

import sys
import time

import pmt
from gnuradio import blocks, gr, isac
from gnuradio.isac import gui
from gnuradio.isac.cli._demo_flowgraph import DemoFlowgraph, Settings, Shaping
from gnuradio.isac.cli._demo_scenes import SCENES
from PyQt5 import QtCore, QtWidgets

SECONDS = float(sys.argv[1]) if sys.argv[1:] else 6.0
SCENE, SHAPING = SCENES["room"], Shaping(0.5, 0.35, -10)
TICK_MS = 100


def recorded() -> tuple[dict[str, list], list]:
    """The messages for each of the display's inputs, and the user's reports."""
    graph = DemoFlowgraph(Settings(SCENE, "qpsk", SHAPING, 0, 0, SECONDS), is_paced=False)
    stores = {}
    for name, (block, port) in {**graph.display_inputs(), "report": (graph.base, "report")}.items():
        stores[name] = blocks.message_debug()
        graph.msg_connect(block, port, stores[name], "store")
    graph.run()
    found = {port: [*map(s.get_message, range(s.num_messages()))] for port, s in stores.items()}
    reports = found.pop("report")
    return found, reports


def cpu_share(graph: gr.top_block, block: isac.Block, inputs: dict[str, list]) -> float:
    """Over the second half of the run, when all has settled."""
    ticks, loop, timer = round(1000 * SECONDS / TICK_MS), QtCore.QEventLoop(), QtCore.QTimer()
    timer.timeout.connect(loop.quit)
    timer.start(TICK_MS)
    graph.start()
    for tick in range(ticks):
        if tick == ticks // 2:
            began_s, used_s = time.monotonic(), time.process_time()
        for port, messages in inputs.items():
            first, last = (-(-k * len(messages) // ticks) for k in (tick, tick + 1))
            for message in messages[first:last]:
                block._post(pmt.intern(port), message)
        loop.exec()
    share = (time.process_time() - used_s) / (time.monotonic() - began_s)
    graph.stop()
    graph.wait()
    return share


def main() -> None:
    _application = QtWidgets.QApplication([])
    shown, reports = recorded()

    graph = gr.top_block()
    allocator = isac.waterfilling_allocator(
        SCENE.waveform, **SHAPING._asdict(), rate="qpsk", floor=0.1
    )
    for port in "power", "trade_off":
        graph.msg_connect(allocator, port, blocks.message_debug(), "store")
    print(f"allocator with its trade-off: {cpu_share(graph, allocator, {'channel': reports}):.3f}")

    graph, display = gr.top_block(), gui.live_display(SCENE.waveform, walls=SCENE.walls)
    graph.msg_connect(blocks.message_strobe(shown["power"][0], 1000), "strobe", display, "power")
    display.widget.show()
    share = cpu_share(graph, display, shown)
    print(f"display: {share:.3f}, with {display.widget.maps_shown} of {len(shown['map'])} maps")


if __name__ == "__main__":
    main()
