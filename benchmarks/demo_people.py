"""How well the demo tracks its people, at any setting of its sliders: docs/live-demo.md.

./run python benchmarks/demo_people.py [--seconds T] [--udp] [SETTING ...]

It runs the demo's own flowgraph, without the display, with another seed for each setting.
"""

import os

os.environ["GR_CONF_LOG_LOG_LEVEL"] = "error"

import click
from demo_trade_off import DEFAULTS
from gnuradio import blocks
from gnuradio.isac.blocks.messages import fields_of
from gnuradio.isac.cli._demo_flowgraph import DemoFlowgraph, Settings, Shaping
from gnuradio.isac.cli._demo_scenes import SCENES
from gnuradio.isac.dsp.radar import Track
from people_trials import Tally
from radar_people import WARM_UP

# The default, and the sliders' ends.
SHAPINGS = {
    "default": Shaping(*(DEFAULTS[name] for name in Shaping._fields)),
    "flat": Shaping(DEFAULTS["alpha"], 0, DEFAULTS["max_psl_db"]),
    "ranging": Shaping(0, 2, 0),
    "data": Shaping(1, 2, 0),
    "tapered": Shaping(0, 2, -21),
}
FIRST_SEED = 100


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SHAPINGS]), metavar="[SETTING]...")
@click.option("--seconds", default=600.0, help="Of signal, for each setting.")
@click.option("--udp", is_flag=True, help="The lighter radar of the demo's --udp.")
def main(names: tuple[str, ...], seconds: float, udp: bool) -> None:
    scene = SCENES["room"].in_real_time() if udp else SCENES["room"]
    for name in names or SHAPINGS:
        seed, tally = FIRST_SEED + [*SHAPINGS].index(name), Tally()
        graph = DemoFlowgraph(Settings(scene, "qpsk", SHAPINGS[name], 0, seed, seconds), False)
        graph.msg_connect(graph.tracker, "tracks", store := blocks.message_debug(), "store")
        graph.run()
        for index in range(WARM_UP, store.num_messages()):
            report = fields_of(store.get_message(index))
            tracks = [Track(**fields) for fields in report["tracks"]]
            tally.add_tracks(scene.travellers, report["time_s"], tracks)
        click.echo(f"{name}: {tally}")


if __name__ == "__main__":
    main()
