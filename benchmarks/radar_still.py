"""The figures of docs/people.md on presence and breathing."""

from collections import Counter

import click
import numpy as np
from gnuradio import isac
from gnuradio.isac.dsp.simulation import Fan, Person
from measured_sets import find, load, where_to_get
from still_trials import (
    as_body,
    channel,
    chest,
    displacement_error_m,
    plain_rate,
    tracks_in,
    visitor,
    x410_maps,
)

RANGES_M, SWAYS_M = (3, 7.5), {"sitting": 0.001, "standing": 0.003}


def breathing(runs: int) -> None:
    for kind in "points", *SWAYS_M:
        tally: Counter = Counter()
        for seed in range(1000, 1000 + runs):
            rates = np.random.default_rng(seed).uniform(10, 22, 2)
            people = [
                Person(
                    [(0, r)], breaths_per_min=rate, sway_m=SWAYS_M[kind], seed=2 * seed + (r > 5)
                )
                if kind in SWAYS_M
                else chest(r, rate)
                for r, rate in zip(RANGES_M, rates, strict=True)
            ]
            h, hertz, step_s = channel(people, seed)
            found = isac.sense_channel(h, hertz, step_s, breathing=True, frames=20).breathing
            for range_m, rate in zip(RANGES_M, rates, strict=True):
                own = [p.breaths_per_min for p in found if abs(p.range_m - range_m) < 0.5]
                tally["right" if own and abs(own[0] - rate) < 0.7 else "wrong"] += bool(own)
                tally["none"] += not own
                tally["plain FFT right"] += (
                    abs(plain_rate(h, step_s, round(range_m / 0.375)) - rate) < 0.7
                )
            tally["others"] += sum(min(abs(p.range_m - r) for r in RANGES_M) > 0.5 for p in found)
        print(kind, dict(tally), flush=True)
    empty = (isac.sense_channel(*channel([], s), breathing=True, frames=20) for s in range(runs))
    print("people in empty rooms:", sum(len(each.breathing) for each in empty))


def displacement() -> None:
    for antennas, range_m in (1, 1.2), (1, 3), (4, 1.5), (4, 3):
        path = chest(range_m, 14)
        errors = [
            displacement_error_m(x410_maps([as_body(path)], 1, 8, antennas, clean_up=on), path)
            for on in (True, False)
        ]
        print(
            f"{antennas} antennas, {range_m} m: µm with the clean-up, and without",
            np.round(1e6 * np.array(errors)),
        )


def presence(runs: int, antennas: int, site: str | None) -> None:
    """Each stands from 4.2 s to 125 s, and then vanishes."""
    for seed in range(1000, 1000 + runs):
        person = visitor(seed, [*SWAYS_M.values()][seed % 2])
        tracks = tracks_in(x410_maps([person], seed, 136, antennas, site, gone_s=125))
        near = [[t for t in each if abs(t.range_m - person.range_at(9)) < 1] for each in tracks]
        ids = Counter(track.id for each in near[50:1250] for track in each)
        rates = np.array(
            [each[0].breaths_per_min if each else None for each in near[360:1250]], float
        )
        errors = np.abs(rates - person.breaths_per_min)
        print(
            f"sway {person.sway_m}: maps of 1200 by id {dict(ids)}, "
            f"other tracks {len({t.id for each in tracks for t in each} - set(ids))}, "
            f"dropped after {max(k for k, each in enumerate(near) if each) / 10 - 125:.1f} s, "
            f"rate right {np.mean(errors < 0.7):.0%}, wrong {np.mean(errors >= 0.7):.0%}",
            flush=True,
        )


def empty_room(runs: int, antennas: int, site: str | None) -> None:
    """Two minutes each."""
    for seed in range(1000, 1000 + runs):
        rng = np.random.default_rng(seed)
        fan = Fan(rng.uniform((-3, 3), (3, 8)), rng.uniform(12, 25), seed=seed)
        tracks = tracks_in(x410_maps([fan], seed, 120, antennas, site))
        early, maps = (
            Counter(t.id for each in part for t in each) for part in (tracks[:22], tracks[22:])
        )
        rates = sum(bool(track.breaths_per_min) for each in tracks for track in each)
        print(
            f"fan at {fan.rotor_hz:.1f} Hz: maps by id {dict(early)} in the first 2 s, "
            f"{dict(maps)} later, {rates} rates",
            flush=True,
        )


def measured(folders: tuple[str, ...]) -> None:
    for name in "breathing", "resting":
        if not find(name, *folders):
            print(f"{name} is absent: {where_to_get(name)}")
            continue
        h, hertz, times_s, options, _ = load(name, *folders)
        found = isac.sense_channel(h, hertz, times_s=times_s, breathing=True, **options).breathing
        ours = [f"{p.breaths_per_min:.2f} at {p.range_m:.2f} m ({p.confidence:.2f})" for p in found]
        print(f"{name}: {ours}, plain FFT {plain_rate(h[0], times_s[1]):.2f}")


PARTS = "breathing", "displacement", "presence", "empty", "measured"


@click.command(help=__doc__)
@click.argument("parts", type=click.Choice(PARTS), nargs=-1)
@click.option("--runs", default=20)
@click.option("--antennas", default=1)
@click.option("--site", type=click.Choice(["hall", "room"]))
@click.option("--data", multiple=True, metavar="FOLDER", help="Where the measured sets are.")
def main(parts: tuple, runs: int, antennas: int, site: str | None, data: tuple) -> None:
    jobs = (
        lambda: breathing(runs),
        displacement,
        lambda: presence(runs, antennas, site),
        lambda: empty_room(max(runs // 4, 1), antennas, site),
        lambda: measured(data),
    )
    for part in parts or PARTS:
        jobs[PARTS.index(part)]()


if __name__ == "__main__":
    main()
