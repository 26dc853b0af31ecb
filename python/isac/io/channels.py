"""Measured channels: arrays, tables and Touchstone files, as a power gain at each frequency.

An impulse response is refused: a file over time, delay, tap or distance with no frequencies, and
anything named cir or pdp. So is a negative loss, which may be a gain. A loss that is not in dB
needs --values. Touchstone may be in RI, MA or DB, in any steps, and with a noise block.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..dsp.units import from_db
from .columns import SURELY_HZ, Column, Columns, read_columns
from .headings import FREQUENCY_UNITS
from .pipes import as_file
from .touchstone import is_touchstone, read_touchstone

VALUES = ("amplitude", "power", "db", "real-imag")
_LOSSES = ("loss", "loss in db")
_READINGS = {"amplitude": "|h|", "power": "|h|²", "db": "dB"}
# An axis without a unit that ends below this is in seconds: no sweep ends below 100 kHz, in GHz.
_SURELY_SECONDS = 1e-4


@dataclass(frozen=True)
class ChannelGains:
    """One link.

    Attributes:
        gain: |h|² at each frequency, in ascending order.
        grid: The frequencies, if the file has any.
        in_hz: Whether the grid's unit is known. It is then Hz.
        assumptions: What was inferred, and the user should be told.
    """

    gain: np.ndarray
    grid: np.ndarray | None
    in_hz: bool
    assumptions: Sequence[str]

    def spanning(self, first: float, last: float) -> "ChannelGains":
        """The same values, from one frequency in Hz to another."""
        if self.in_hz:
            raise ValueError("the file has its own frequencies: leave out --span")
        if not 0 < last - first < np.inf:
            raise ValueError("--span must be the lowest frequency and then the highest")
        grid = np.arange(len(self.gain)) if self.grid is None else self.grid
        return replace(self, grid=np.interp(grid, grid[[0, -1]], [first, last]), in_hz=True)

    def within(self, bandwidth: float, centre: float | None, count: int | None) -> "ChannelGains":
        """The points in a band or, given a `count`, a waveform's subcarriers that fill it.

        The band lies in the middle by default. A channel without frequencies is taken to fill it.
        """
        if self.grid is None or not self.in_hz:
            points = len(self.gain)
            spanned = self.spanning(*_subcarriers(bandwidth, centre or 0, count or points)[[0, -1]])
            note = f"the file is taken to cover {bandwidth / 1e6:g} MHz (--span)"
            return replace(spanned, assumptions=[*self.assumptions, note]).resampled(count)
        first, last = self.grid[[0, -1]]
        middle = (first + last) / 2 if centre is None else centre
        # N subcarriers span one step less than their bandwidth.
        step = bandwidth / count if count else np.diff(self.grid).min()
        if max(first - middle, middle - last) + bandwidth / 2 > 1.01 * step:
            raise ValueError(
                f"the file covers {first:.10g} to {last:.10g} Hz, and not a band of "
                f"{bandwidth:.10g} Hz around {middle:.10g}: change --bandwidth or --centre"
            )
        if count is None:
            grid = self.grid[np.abs(self.grid - middle) <= bandwidth / 2 * (1 + 1e-9)]
            if not grid.size:
                raise ValueError("the file has no point in that band: --subcarriers interpolates")
        else:
            grid = _subcarriers(bandwidth, middle, count)
            if centre is None:  # an even count has one more subcarrier below its carrier
                grid += middle - grid.mean()
        points = np.count_nonzero((grid[0] <= self.grid) & (self.grid <= grid[-1]))
        notes = (
            [f"interpolated: the file has {points} points in this band"]
            if points < len(grid)
            else []
        )
        gain = np.interp(grid, self.grid, self.gain)
        return ChannelGains(gain, grid, True, [*self.assumptions, *notes])

    def resampled(self, count: int | None) -> "ChannelGains":
        """At `count` even steps from the first frequency to the last; None changes nothing."""
        if count is None:
            return self
        old = np.arange(len(self.gain)) if self.grid is None else self.grid
        grid = np.linspace(old[0], old[-1], count)
        gain = np.interp(grid, old, self.gain)
        return replace(self, gain=gain, grid=None if self.grid is None else grid)


def read_channel(
    path: Path,
    *,
    link: str | None = None,
    values: str | None = None,
    variable: str | None = None,
    axis: int | None = None,
    frequency_unit: str | None = None,
) -> ChannelGains:
    """Reads one link. The arguments are the options of `gr_isac allocate`, which errors name."""
    with as_file(path) as file:
        return _read(file, link, values, variable, axis, frequency_unit)


def _read(
    path: Path,
    link: str | None,
    values: str | None,
    variable: str | None,
    axis: int | None,
    frequency_unit: str | None,
) -> ChannelGains:
    if is_touchstone(path):
        if (values, variable, axis, frequency_unit) != (None,) * 4:
            raise ValueError(f"{path} states its own layout and units: only --link applies to it")
        columns = read_touchstone(path)
        if link is None and len(columns.values) == 4:
            link = "S21"
            columns.assumptions.append("S21 is taken as the channel (--link)")
    else:
        columns = read_columns(path, variable=variable, axis=axis, paired=values == "real-imag")
    links = _links(path, columns.values, values)
    if values is None and not any(_is_explained(column) for column in links):
        raise ValueError(
            f"{path} does not say what its values are: give --values amplitude, power or db, "
            "or --values real-imag for pairs of columns"
        )
    chosen = _pick(path, links, link)
    gain = power_of(path, chosen, _meaning(path, chosen, values))
    if chosen.role in _LOSSES:
        columns.assumptions.append(f"{chosen.label!r} is read as a loss: the more, the less gain")
    elif values is None and chosen.role in _READINGS:
        columns.assumptions.append(
            f"{chosen.label!r} is read as {_READINGS[chosen.role]} (--values)"
        )

    unit = _unit(path, columns, frequency_unit)
    grid = None if columns.grid is None else columns.grid * (unit or 1)
    return ChannelGains(gain, grid, unit is not None, columns.assumptions)


def power_of(path: Path, column: Column, meaning: str, fix: str = "give --values db") -> np.ndarray:
    """A column of "complex", "amplitude", "power" or "db" values as linear power.

    A column headed as a loss gives its inverse.
    """
    numbers = column.values.astype(complex)
    if meaning in ("amplitude", "power") and (numbers.real < 0).any():
        raise ValueError(
            f"{path}: {meaning} cannot be negative, as {np.nanmin(numbers.real):g} is. "
            f"If the values are in dB, {fix}"
        )
    is_loss = column.role in _LOSSES
    if is_loss and meaning == "db" and np.median(numbers.real) < 0:
        raise ValueError(
            f"{path}: {column.label!r} is negative, so it may be a loss or a gain. If the largest "
            "value is the strongest, head it 'gain (dB)'"
        )
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if meaning == "db":
            power = from_db(numbers.real)
        else:
            power = numbers.real if meaning == "power" else np.abs(numbers) ** 2
        power = 1 / power if is_loss else power
    if (bad := np.flatnonzero(~np.isfinite(power))).size:
        raise ValueError(
            f"{path}: value {bad[0] + 1} of {len(power)} is {column.values[bad[0]]:g}, "
            "which gives no finite power"
        )
    if not power.any():
        raise ValueError(f"{path}: the power is zero at every frequency")
    return power


def stated_meaning(column: Column) -> str | None:
    """What its heading says of its unit."""
    return {"loss": None, "loss in db": "db"}.get(column.role or "", column.role)


def _is_explained(column: Column) -> bool:
    return bool(stated_meaning(column)) or np.iscomplexobj(column.values)


def _subcarriers(bandwidth: float, carrier: float, count: int) -> np.ndarray:
    return carrier + (np.arange(count) - count // 2) * bandwidth / count


def _links(path: Path, columns: list[Column], values: str | None) -> list[Column]:
    """The columns, with each real part joined to its imaginary part."""
    real, imag = ([c for c in columns if c.role == role] for role in ("real", "imag"))
    if real and len(real) == len(imag):
        labels = [_stem(column.label) for column in real]
        if sorted(labels) == sorted(_stem(column.label) for column in imag):
            real, imag = (sorted(part, key=lambda c: _stem(c.label)) for part in (real, imag))
            labels.sort()
    elif values == "real-imag" and not any(column.values.imag.any() for column in columns):
        if named := [column for column in columns if column.role not in (None, "real", "imag")]:
            raise ValueError(
                f"{path}: {named[0].label!r} is no real or imaginary part: drop --values"
            )
        if len(columns) % 2:
            raise ValueError(f"{path}: --values real-imag needs its columns of values in pairs")
        real, imag = columns[::2], columns[1::2]
        labels = [""] * len(real)
    elif (real or imag) and values is None:
        raise ValueError(f"{path} has {len(real)} real and {len(imag)} imaginary columns")
    else:  # columns that a name explains are preferred to those beside them
        return [column for column in columns if column.role or column.values.imag.any()] or columns
    return [
        Column(label or str(place), re_part.values + 1j * im_part.values, "complex")
        for place, (label, re_part, im_part) in enumerate(zip(labels, real, imag, strict=True))
    ]


def _stem(label: str) -> str:
    """The "s21" of "Re(S21)"."""
    words = re.findall(r"[^\W_]+", re.sub(r"^(re|im)(?=s\d)", "", label.lower()))
    return "_".join(
        w for w in words if w not in ("re", "im", "real", "imag", "imaginary", "i", "q")
    )


def _pick(path: Path, links: list[Column], link: str | None) -> Column:
    if link is None and len(links) == 1:
        return links[0]
    if link is not None:
        wanted = re.sub(r"\s", "", link.lower())
        for column in links:
            if re.sub(r"\s", "", column.label.lower()) == wanted:
                return column
        if wanted.isdecimal() and float(wanted) < len(links) and not links[0].label[0].isdigit():
            return links[int(float(wanted))]
    labels = [f"'{column.label}'" if " " in column.label else column.label for column in links]
    listing = " ".join(labels if len(labels) <= 16 else [*labels[:3], "…", labels[-1]])
    fault = f"holds {len(links)} links" if link is None else f"has no link {link!r}"
    raise ValueError(f"{path} {fault}: choose one, as in --link {labels[0]}, among {listing}")


def _meaning(path: Path, column: Column, values: str | None) -> str:
    if column.role == "complex" or column.values.imag.any():
        if values in ("power", "db"):
            raise ValueError(f"{path} holds complex gains, which cannot be {values}: drop --values")
        return "complex"
    if column.role == "loss" and values is None:
        raise ValueError(f"{path}: {column.label!r} has no unit: give --values db or power")
    return values or stated_meaning(column) or "complex"


def _unit(path: Path, columns: Columns, stated: str | None) -> float | None:
    if columns.grid is None:
        if stated is not None:
            raise ValueError(f"{path} has no frequencies for --frequency-unit: give --span instead")
        return None
    if stated is not None:
        return FREQUENCY_UNITS[stated]
    if columns.unit is not None:
        return columns.unit
    if np.abs(columns.grid).max() >= SURELY_HZ:
        columns.assumptions.append("the frequencies are taken as Hz (--frequency-unit)")
        return 1.0
    if np.abs(columns.grid).max() < _SURELY_SECONDS and len(columns.grid) > 1:
        raise ValueError(
            f"{path}: the axis ends at {columns.grid[-1]:g}, so it may be a delay. "
            "If it is frequency, give --frequency-unit"
        )
    columns.assumptions.append("the frequencies have no unit: --frequency-unit gives one")
    return None
