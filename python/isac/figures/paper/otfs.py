"""What superimposed pilots do to the spectrum and the sidelobes of OTFS.

The ISL is that of an 80 × 80 grid of QPSK, over lags 1 to 79. The pilots have equal phase, and a
mean energy of 0.15 over the grid.
"""

import numpy as np

from ... import dsp
from ...dsp.phy.constellations import random_symbols
from ...dsp.phy.otfs import PILOT_AXES
from .study import Outcome, Study, plot_distribution

GRID = 80, 80
PILOT_COUNTS = 1, 4, 10, 20, 40


def pilots(study: Study) -> Outcome:
    out, shape = Outcome(3, 2), (16, 16)  # small, so that single cells show
    for column, (count, axis) in enumerate([(1, "delay"), (4, "delay"), (4, "doppler")]):
        grid = dsp.otfs_pilots(shape, count, axis)
        spectrum = np.abs(dsp.otfs_precode(grid).T) ** 2
        title = f"{count} pilots along {axis.replace('dop', 'Dop')}" if count > 1 else "One pilot"
        views = (
            ("delay-doppler", np.abs(grid) ** 2, "Doppler bin", "Delay bin"),
            ("time-frequency", spectrum, "Symbol", "Subcarrier"),
        )
        for axes, (domain, energy, across, up) in zip(out.panels[column::3], views, strict=True):
            out.figure.colorbar(axes.imshow(energy, origin="lower", vmin=0), label="Energy")
            axes.set(
                xlabel=across,
                ylabel=up,
                title=title,
                xticks=range(0, 16, 4),
                yticks=range(0, 16, 4),
            )
            row, cell = np.indices(shape)
            out.record(pilots=count, axis=axis, domain=domain, row=row, column=cell, energy=energy)
        lit = spectrum.sum(axis=1) > 1e-6 * spectrum.sum()
        out.findings[f"share_of_subcarriers_{axis}_{count}"] = lit.mean()
    return out


def isl_distributions(study: Study) -> Outcome:
    out = Outcome(2)
    data = random_symbols(study.random(), (study.trials(1000), *GRID))
    for axes, axis in zip(out.panels, PILOT_AXES, strict=True):
        for count in PILOT_COUNTS:
            frames = dsp.otfs_modulate(data + dsp.otfs_pilots(GRID, count, axis))
            levels = dsp.isl(frames, max_lag=GRID[0] - 1)
            plot_distribution(axes, levels, f"{count} pilot{'s' * (count > 1)}")
            out.record(axis=axis, pilots=count, isl=levels)
            out.findings[f"isl_{axis}_{count}"] = levels.mean()
        axes.set(xscale="log", xlim=(1e-3, 1), xlabel=f"ISL over lags 1 to {GRID[0] - 1}")
        axes.set_title(f"Pilots along {axis.replace('dop', 'Dop')}")
    return out
