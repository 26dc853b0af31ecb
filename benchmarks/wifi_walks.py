"""Prints the tables of docs/wifi.md, from logs of Wi-Fi cards that are not part of the project.

`walks` takes the data folder of WiTraj (github.com/Soccerene/WiTraj), whose walkers follow a marked
circle or diamond. It does not say when they were where, so their pace is taken to be even.
`logs` takes any logs, such as those of a still room.
"""

from pathlib import Path

import click
import numpy as np
from gnuradio import isac
from scipy import signal

C = 299_792_458.0
# From WiTraj's code and config.mat. The transmitter is at 0, and a file's last digit its receiver.
CARRIER, RECEIVERS, STANDING_S = 5.24e9, {"1": 4, "2": 4j, "3": 0}, (1.4, 0.375)
CORNERS = np.array([1 + 2.5j, 2.5 + 1j, 4 + 2.5j, 2.5 + 4j, 1 + 2.5j])
SITES = {
    "first": "counterclockwise_t",
    "clockwise": "_clockwise_t",
    "corridor": "corridor_t",
    "furniture": "movefurniture_t",
    "room": "otherroom_t",
}
# Slower maps do not count, as their sign is not sure.
SLOWEST_MPS = 0.3
# The textbook's window, and how far a peak must stand over the median of its spectrum.
WINDOW_S, OVER_MEDIAN = 0.125, 10


def truth(path, times_s, end_s):
    """The excess paths, and half of their rates."""

    def excess(at_s):
        share = np.interp(at_s, [STANDING_S[0], end_s - STANDING_S[1]], [0, 1])
        share = 1 - share if "_clockwise" in path.name else share
        place = np.interp(4 * share, range(5), CORNERS)
        if "circle" in path.name:
            place = 2.5 + 2.5j - 1.5 * np.exp(2j * np.pi * share)
        receiver = RECEIVERS[path.name[-1]]
        return abs(place) + abs(place - receiver) - abs(receiver)

    return excess(times_s), (excess(times_s + 0.05) - excess(times_s - 0.05)) / 0.2


def textbook(csi):
    """Conjugate multiplication and an STFT: times, and the peak's velocity or else NaN.

    The steadiest antenna is the reference. Its static part is raised and that of the others
    lowered, which weakens the mirror image. One antenna's is itself, which leaves no sign.
    """
    channel = csi.channel / np.linalg.norm(csi.channel, axis=(0, 2))[:, None]
    levels, turns = np.abs(channel), np.exp(1j * np.angle(channel))
    steadiest = np.argmax(np.mean(levels.mean(axis=1) / levels.std(axis=1), axis=1))
    least = levels.min(axis=1, keepdims=True)
    reference = (levels + 1000 * least.mean())[steadiest] * turns[steadiest]
    products = (levels - least) * turns * reference.conj()
    products = np.delete(products, steadiest, axis=0) if len(products) > 1 else products
    rate = 1 / np.median(np.diff(csi.times_s))
    even_s = np.arange(0, csi.times_s[-1], 1 / rate)
    series = [np.interp(even_s, csi.times_s, row) for row in np.vstack(products.swapaxes(1, 2))]
    length = max(round(WINDOW_S * rate * CARRIER / csi.frequencies.mean()), 16)
    hertz, times_s, power = signal.spectrogram(
        np.array(series), rate, "hann", length, 0, 4 * length, return_onesided=False
    )
    power, velocities = power.sum(axis=0), -hertz * C / csi.frequencies.mean() / 2
    is_seen = power.max(axis=0) > OVER_MEDIAN * np.median(power, axis=0)
    return times_s, np.where(is_seen, velocities[power.argmax(axis=0)], np.nan)


def ours(csi, antennas=slice(None)):
    """Each map's time, its strongest live track's velocity and excess path, and the tracks' ids."""
    channel = csi.channel[antennas]
    result = isac.sense_channel(channel, csi.frequencies, times_s=csi.times_s, coherent=False)
    live = sorted((t for t in result.tracks if not t.is_coasting), key=lambda t: t.snr_db)
    states = {track.time_s: (track.velocity_mps, track.excess_path_m) for track in live}
    rows = [(each.time_s, *states.get(each.time_s, (np.nan, np.nan))) for each in result]
    return *np.transpose(rows), {track.id for track in result.tracks}


def errors(path, csi, times_s, velocities, paths_m=np.nan, ids=None):
    true_m, true_mps = truth(path, times_s, csi.times_s[-1])
    rows = np.array([velocities - true_mps, velocities * true_mps, paths_m - true_m])
    return rows[:, np.abs(true_mps) > SLOWEST_MPS], ids


def walk_row(results):
    rows = np.hstack([rows for rows, _ in results])
    in_velocity, products, in_path = rows[:, np.isfinite(rows[0])]
    cells = [f"{len(products) / rows.shape[1]:.0%}", f"{np.mean(products > 0):.0%}"]
    cells += [f"{np.median(np.abs(in_velocity)):.2f}"]
    if results[0][1] is None:
        return [*cells, "", ""]
    counts = np.bincount([min(len(ids), 2) for _, ids in results], minlength=3)
    return [*cells, f"{np.median(np.abs(in_path)):.1f}", " / ".join(map(str, counts))]


def echo_row(*cells):
    click.echo(f"| {' | '.join(map(str, cells))} |")


@click.group(help=__doc__)
def main():
    pass


@main.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.argument("sites", nargs=-1, type=click.Choice(list(SITES)))
@click.option("--trials", default=2, help="Of each shape at each site.")
def walks(folder, sites, trials):
    """WiTraj's, at all sites or those named."""
    header = "Seen", "Right sign", "Velocity (m/s)", "Excess path (m)", "0 / 1 / more tracks"
    echo_row("Site", "Method", *header)
    for site in sites or SITES:
        results = {"3 antennas": [], "1 antenna": [], "Textbook": []}
        for trial in range(1, trials + 1):
            for path in sorted(folder.glob(f"*/*{SITES[site]}{trial}-[123]")):
                csi = isac.read_csi(path, carrier=CARRIER)
                found = ours(csi), ours(csi, 0), textbook(csi)
                for rows, each in zip(results.values(), found, strict=True):
                    rows.append(errors(path, csi, *each))
        for method, rows in results.items():
            echo_row(site, method, *walk_row(rows))
    names = [Path(shape + receiver) for shape in ("circle", "diamond") for receiver in RECEIVERS]
    paths_m, velocities = np.hstack([truth(name, np.arange(0, 15, 0.1), 15) for name in names])
    paths_m = paths_m[np.abs(velocities) > SLOWEST_MPS]
    error_m = np.median(np.abs(paths_m - np.median(paths_m)))
    click.echo(f"\nThe best constant guess of the excess path is {error_m:.1f} m off.")


@main.command()
@click.argument("paths", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--carrier", type=float, help="In Hz, for an Intel 5300's.")
def logs(paths, carrier):
    """The share of the time for which each shows motion."""
    echo_row("Log", "Seconds", "Tracks", "Tracked", "Textbook")
    for path in paths:
        csi = isac.read_csi(path, carrier=carrier)
        _, velocities, _, ids = ours(csi)
        shares = (f"{np.isfinite(each).mean():.0%}" for each in (velocities, textbook(csi)[1]))
        echo_row(path.name, f"{csi.times_s[-1]:.0f}", len(ids), *shares)


if __name__ == "__main__":
    main()
