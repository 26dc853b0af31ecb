"""gr_isac allocate"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import dsp
from ..dsp import checks
from ..dsp.allocation import DEFAULT_ALPHA, DEFAULT_ECHO_SNR_DB, DEFAULT_VARIANCE, METHODS
from ..dsp.bounds import RATES
from ..dsp.phy.constellations import BITS_PER_SYMBOL
from ..dsp.units import from_db, to_db
from ..io.channels import VALUES, ChannelGains, read_channel
from ..io.headings import FREQUENCY_UNITS
from ..io.mask import read_mask
from ..io.output import check_output
from ..io.power import check_power_suffix, write_power
from ..io.printable import printable
from ._numbers import has_comma, number
from ._report import json_option, report, table

_COUNT = click.IntRange(1, 2**22)
_PATH = click.Path(path_type=Path)


@click.command(short_help="Share power among the subcarriers of a measured channel.")
@click.argument(
    "file", type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
)
@click.option("--snr-db", type=float, required=True, help="Scale the channel to this mean SNR.")
@click.option("--alpha", default=DEFAULT_ALPHA, help="From 0, for ranging, to 1, for data.")
@click.option(
    "--max-variance",
    type=float,
    help=f"How far the power may stray from flat: 0 to inf.  [default: {DEFAULT_VARIANCE:g}]",
)
@click.option("--max-isl-db", type=float, help="Limit the periodic ISL instead of the variance.")
@click.option("--max-psl-db", type=float, help="Limit the peak sidelobe. Flat power has -13.26.")
@click.option(
    "--main-lobe-cells", default=1.0, help="The lag from which that holds, in resolution cells."
)
@click.option(
    "--method", type=click.Choice(METHODS), default="exact", help="two_stage is the paper's."
)
@click.option("--rate", type=click.Choice(RATES), default="gaussian", help="The rate model.")
@click.option(
    "--constellation",
    type=click.Choice(list(BITS_PER_SYMBOL), case_sensitive=False),
    help="Take the rate from its mutual information, and count its kurtosis in the ISL.",
)
@click.option("--floor", default=0.0, help="The least power, as a share of the mean.")
@click.option(
    "--ceiling",
    metavar="SHARE|FILE",
    help="The most power, as a share of the mean; or a spectral mask, as a table of frequency and "
    "dB over the mean.",
)
@click.option("--empty", metavar="LIST", help="Subcarriers to leave empty, from 0: 0,400-415.")
@click.option("--echo-snr-db", default=DEFAULT_ECHO_SNR_DB, help="E/N0 for the ranging bound.")
@click.option("--link", help="Which link of several: S21, a column, or indices from 0 such as 0,1.")
@click.option(
    "--values",
    type=click.Choice(VALUES, case_sensitive=False),
    help="What real values are, if the file does not say.",
)
@click.option("--variable", metavar="NAME", help="Which array of a .mat or .npz file.")
@click.option("--axis", type=int, help="An array's frequency axis, from 0.  [default: the longest]")
@click.option(
    "--frequency-unit",
    type=click.Choice(list(FREQUENCY_UNITS), case_sensitive=False),
    help="The unit of the file's frequencies.",
)
@click.option(
    "--span",
    type=(float, float),
    metavar="FIRST LAST",
    help="The first and last frequency in Hz, if the file has none.",
)
@click.option("--subcarriers", type=_COUNT, metavar="N", help="Interpolate onto N subcarriers.")
@click.option("--bandwidth", type=float, metavar="HZ", help="Use a band of this width.")
@click.option("--centre", type=float, metavar="HZ", help="Its centre.  [default: the file's]")
@click.option("--fft-len", type=_COUNT, metavar="N", help="The FFT size, if there is a guard band.")
@click.option(
    "--default-waveform",
    is_flag=True,
    help="Take --subcarriers, --bandwidth and --fft-len from the default waveform, so that its "
    "source can load the power file.",
)
@click.option("-o", "--output", type=_PATH, help="Write a power file: .csv or .npy.")
@click.option("--plot", type=_PATH, help="Save a picture of the channel, power and sidelobes.")
@json_option
def allocate(
    file: Path,
    snr_db: float,
    empty: str | None,
    ceiling: str | None,
    echo_snr_db: float,
    fft_len: int | None,
    default_waveform: bool,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Share power among the subcarriers of a measured channel, between data rate and ranging.

    FILE is the channel's frequency response: .npy, .npz, .mat, a table such as CSV, or Touchstone.
    Each of its points is one subcarrier, unless --subcarriers or --default-waveform is given.
    """

    def take(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names}

    most = _number_or_path(ceiling)
    inputs = [file, most] if isinstance(most, Path) else [file]
    _check_outputs(inputs, output, plot)
    checks.number("--echo-snr-db", echo_snr_db, -300, 300)
    band = take("span", "subcarriers", "bandwidth", "centre")
    if default_waveform:
        waveform = dsp.Waveform()
        band["subcarriers"] = band["subcarriers"] or waveform.active_subcarriers
        if band["bandwidth"] is None:
            band["bandwidth"] = band["subcarriers"] * waveform.subcarrier_spacing
        fft_len = fft_len or waveform.fft_len
    reading = take("link", "values", "variable", "axis", "frequency_unit")
    channel = _on_band(read_channel(file, **reading), **band)
    if not channel.gain.any():
        raise ValueError(f"{file}: the channel is zero throughout that band")

    gain = channel.gain / channel.gain.max()
    snr = gain / gain.mean() * from_db(checks.number("--snr-db", snr_db, -300, 300))
    layout: dict[str, Any] = {"frequencies": channel.grid, "fft_len": fft_len}
    frequencies, notes = channel.grid if channel.in_hz else None, list(channel.assumptions)
    highest: float | np.ndarray | None
    if isinstance(most, Path):
        highest, assumptions = read_mask(most, len(snr), frequencies)
        notes += assumptions
    else:
        highest = most
    found = dsp.allocate(snr, empty=_indices(empty, len(snr)), ceiling=highest, **layout, **options)
    model = {name: options[name] for name in ("alpha", "rate", "constellation")}
    flat = dsp.allocate(snr, max_variance=0, **model, **layout)
    merits, flat_merits = (_merits(each, channel, echo_snr_db) for each in (found, flat))

    lines = [_describe(file, len(snr), frequencies, snr_db)]
    if plot:
        from ..figures.allocation import Constraints, allocation_figure
        from ..figures.canvas import save_figure

        limits = Constraints(
            highest,
            options["max_psl_db"],
            options["main_lobe_cells"],
            options["constellation"] or "qpsk",
        )
        figure = allocation_figure(lines[0], snr, frequencies, fft_len, found, limits)
        save_figure(figure, plot, inputs)
    lines += [f"Note: {note}." for note in notes]
    lines += ["", _comparison(merits, flat_merits, options["method"], channel.in_hz, echo_snr_db)]
    if output:
        write_power(output, found.power, frequencies, inputs)
        lines.append(f"\nWrote {output}, for a waveform of {len(snr)} active subcarriers.")
        if len(snr) != dsp.Waveform().active_subcarriers:
            notes.append("for the default waveform, add --default-waveform")
            lines.append("For the default waveform, add --default-waveform.")
    if plot:
        lines.append(f"Saved {plot}.")
    result = {"power": found.power, "frequencies": frequencies, **merits, "flat": flat_merits}
    report(result | {"notes": notes}, "\n".join(lines), as_json)


def _number_or_path(text: str | None) -> float | Path | None:
    if text is None:
        return None
    try:
        float(text)
    except ValueError:
        if not has_comma(text) or Path(text).exists():
            return Path(text).expanduser()
    try:
        return number(text)
    except ValueError as error:
        raise ValueError(f"--ceiling: {error}") from None


def _check_outputs(inputs: list[Path], output: Path | None, plot: Path | None) -> None:
    for path in filter(None, (output, plot)):
        check_output(path, inputs)
    if output and plot and output.resolve() == plot.resolve():
        raise ValueError("--output and --plot must be different files")
    if plot:
        from ..figures.canvas import check_figure

        check_figure(plot)
    if output:
        check_power_suffix(output)


def _on_band(
    channel: ChannelGains,
    span: tuple[float, float] | None,
    subcarriers: int | None,
    bandwidth: float | None,
    centre: float | None,
) -> ChannelGains:
    if len(channel.gain) == 1 and (span or subcarriers or bandwidth):
        raise ValueError("the file has a single point, which covers no band")
    if span:
        channel = channel.spanning(*span)
    if bandwidth is not None:
        centre = None if centre is None else checks.number("--centre", centre)
        return channel.within(checks.positive("--bandwidth", bandwidth), centre, subcarriers)
    if centre is not None:
        raise ValueError("--centre needs --bandwidth or --default-waveform")
    return channel.resampled(subcarriers)


def _indices(listing: str | None, count: int) -> list[int]:
    indices: list[int] = []
    for part in listing.split(",") if listing else ():
        ends = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not ends or not int(ends[1]) <= int(ends[2] or ends[1]) < count:
            raise ValueError(
                f"--empty takes numbers and ranges from 0 to {count - 1}, not {part!r}"
            )
        indices += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return indices


def _merits(
    allocation: dsp.Allocation, channel: ChannelGains, echo_snr_db: float
) -> dict[str, float]:
    """The figures of merit. Without frequencies in Hz, the bandwidth is a share of the band."""
    merits = allocation.figures_of_merit(echo_snr_db)
    if channel.grid is not None and not channel.in_hz:
        count = len(channel.grid)
        merits["rms_bandwidth"] *= (count - 1) / count / (np.ptp(channel.grid) or 1)
        merits["range_std_m"] = math.nan
    return merits


def _describe(file: Path, count: int, frequencies: np.ndarray | None, snr_db: float) -> str:
    band = ""
    if frequencies is not None:
        band = f" from {frequencies[0] / 1e6:.7g} to {frequencies[-1] / 1e6:.7g} MHz"
    return f"{printable(file.name)}: {count} subcarriers{band}, mean SNR {snr_db:g} dB"


def _comparison(
    found: Mapping[str, float], flat: Mapping[str, float], method: str, in_hz: bool, echo_db: float
) -> str:
    def row(label: str, key: str, scale: float = 1, in_db: bool = False) -> list[str]:
        values = (
            round(to_db(each[key]), 6) + 0.0 if in_db else each[key] * scale
            for each in (flat, found)
        )
        return [label, *("-" if math.isnan(value) else f"{value:.4g}" for value in values)]

    rows = [
        row("objective", "objective"),
        row("rate (bit/s/Hz)", "rate"),
        row("RMS bandwidth (MHz)", "rms_bandwidth", 1e-6)
        if in_hz
        else row("RMS bandwidth (% of band)", "rms_bandwidth", 100),
        row(f"ranging bound at {echo_db:g} dB (mm)", "range_std_m", 1e3),
        row("variance", "variance"),
        row("periodic ISL (dB)", "periodic_isl", in_db=True),
        row("aperiodic ISL (dB)", "aperiodic_isl", in_db=True),
        row("peak sidelobe (dB)", "psl_db"),
        row("main lobe width (cells)", "main_lobe_width_cells"),
        ["duality gap", "", f"{found['duality_gap']:.1e}"],
    ]
    return table(["", "flat", method], rows)
