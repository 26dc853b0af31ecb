"""How well the demo's flowgraph tracks walkers while it sends data: docs/live-demo.md.

./run python benchmarks/demo_people.py [RUNS]

Each run has three walkers, drawn as for the crowds of docs/people.md, for 15 s.
"""

import os
import sys
from dataclasses import replace

os.environ |= {"GR_CONF_LOG_LOG_LEVEL": "error", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np
from demo_trade_off import DEFAULTS
from gnuradio import blocks
from gnuradio.isac.blocks.messages import fields_of
from gnuradio.isac.cli._demo_flowgraph import DemoFlowgraph, Settings, Shaping
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.dsp.radar import Track
from people_trials import Tally, place_of, stroller
from radar_people import WARM_UP


def main(runs: int) -> None:
    room, rng = SCENES["room"], np.random.default_rng(0)
    fixed = [body for body in room.bodies if body not in room.travellers]
    crowds = [[stroller(rng) for _ in range(3)] for _ in range(runs)]
    for name, max_variance in ("flat", 0), ("shaped", DEFAULTS["max_variance"]):
        shaping, tally = Shaping(DEFAULTS["alpha"], max_variance, DEFAULTS["max_psl_db"]), Tally()
        for seed, people in enumerate(crowds):
            scene = replace(room, bodies=[*people, *fixed])
            graph = DemoFlowgraph(Settings(scene, "qpsk", shaping, 0, seed, 15), is_paced=False)
            graph.msg_connect(graph.tracker, "tracks", store := blocks.message_debug(), "store")
            graph.run()
            for index in range(WARM_UP, store.num_messages()):
                report = fields_of(store.get_message(index))
                tracks = [Track(**fields) for fields in report["tracks"]]
                truth = np.array([body.position_at(report["time_s"]) for body in people])
                tally.add(truth, np.array([place_of(each) for each in tracks if not each.copy_of]))
        print(
            f"{name} power, {tally.maps} maps: 95% within {np.quantile(tally.errors, 0.95):.2f} m, "
            f"{tally.missed:.2%} missed, {tally.false:.2%} false",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4)
