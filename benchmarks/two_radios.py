"""x410_base and x410_user on the tests' UHD plug-in: the figures of docs/two-radios.md."""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["UHD_LOG_CONSOLE_LEVEL"] = "error"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import click
import numpy as np
from companion import compile_into
from harness import ROOT
from radio_flowgraphs import show_until
from radio_pair import FLOWGRAPHS, opened_pair, pair_of_addresses
from usrp_plugin import plugged_in, sensor

WALKERS, WALK_M = [(5, 1.3, -55, 25), (17, -0.9, -60, -40)], 5
# The back-off and the plug-in's noise, in dB below full scale.
BACKOFF_DB, NOISE_DB = 15, 60
DATAGRAM_LEN = 1472


@click.command()
@click.option("--carrier", default=28e9)
@click.option("--samp-rate", default=122.88e6)
@click.option("--snr-db", default=15.0, help="Of the direct path. A second one is 6 dB weaker.")
@click.option("--leakage-db", default=-10.0, help="From each radio's transmitter to its receiver.")
@click.option("--ppm", default=20.0, help="How much faster the user's reference runs.")
@click.option("--seconds", default=5.0, help="Of signal, after the rate has settled.")
@click.option("--overflow-every", default=0, help="The user overflows once in this many answers.")
def main(
    snr_db: float,
    leakage_db: float,
    ppm: float,
    seconds: float,
    overflow_every: int,
    **settings: float,
) -> None:
    """Runs both in one process, as fast as the computer goes."""
    gain_db, rng = snr_db + BACKOFF_DB - NOISE_DB, np.random.default_rng(0)
    both = {"carrier": settings["carrier"], "leakage_db": leakage_db}
    base, user = both | {"targets": WALKERS, "walk_m": WALK_M}, both | {"seed": 1}
    if overflow_every:
        user |= {"faults": ["overflow"], "fault_every": overflow_every}
    settings["converter_if"] = 3e9 if settings["carrier"] > 7.2e9 else 0
    with plugged_in(), tempfile.TemporaryDirectory() as home:
        (folder := Path(home) / "scripts").mkdir()
        compile_into(folder, [ROOT / "apps" / f"{name}.grc" for name in FLOWGRAPHS])
        addresses = pair_of_addresses([(10, gain_db), (17, gain_db - 6)], ppm, base, user)
        with opened_pair(folder, addresses, **settings) as pair:
            pair.start(pair.user)
            pair.start(pair.base)
            link, source = pair.user.link, pair.base.usrp_source

            def now_s() -> float:
                return link.totals()["duration_s"]

            def mark() -> list[float]:
                plugin_s, bits = sensor(source, "cpu"), 8 * link.totals()["bytes_delivered"]
                return [now_s(), time.process_time() - plugin_s, plugin_s, bits]

            for time_s in np.arange(0.5, 2.5, 0.5):
                show_until(lambda time_s=time_s: now_s() > time_s)
                click.echo(f"{time_s} s: {link.status()['throughput_bps'] / 1e6:.2f} Mbit/s")
            first, delays_s = mark(), []
            while now_s() < first[0] + seconds:
                sent_s = now_s()
                for client in pair.clients:
                    client.send(rng.bytes(DATAGRAM_LEN))
                waits = []
                for sender, taker in pair.clients[::-1], pair.clients:
                    show_until(lambda s=sender, t=taker: len(t.received()) >= len(s.sent))
                    waits.append(now_s() - sent_s)
                delays_s.append(waits)
            signal_s, cpu_s, plugin_s, bits = np.subtract(mark(), first)
            is_whole = all(a.sent == b.received() for a, b in (pair.clients, pair.clients[::-1]))
            up_s, down_s = np.median(delays_s, axis=0)
            click.echo(
                f"{bits / signal_s / 1e6:.2f} Mbit/s to the user; datagrams "
                f"{'all came in order' if is_whole else 'WERE DAMAGED'}, to the base in "
                f"{up_s:.2f} s and to the user within {down_s:.2f} s\n"
                f"{len(pair.base.tracker.latest())} of {len(WALKERS)} walkers tracked; the answers "
                f"stay {1e6 * sensor(source, 'clearance'):.1f} µs from the base's bursts\n"
                f"both ends take {cpu_s / signal_s:.2f} CPU-seconds a second, and the plug-in "
                f"{plugin_s / signal_s:.2f}\n"
                f"user: {pair.user.responder.health()}\nbase: {pair.base.transceiver.health()}"
            )


if __name__ == "__main__":
    main()
