"""The beams of an analog beamformer, and their patterns."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .aperture import in_wavelengths, steering

MOST_BEAMS = 1024
# The half-power widths of a sinc and of its square are in this ratio.
_ONE_WAY = 0.8859 / 0.6378
# Patterns are interpolated between this many sines, for an error of -70 dB with 64 elements.
_SINES = np.linspace(-1, 1, 4097)


class Codebook:
    """The beams that a beamformer can take, numbered from 0 as in its own table.

    Made from directions and a beamwidth, each has the pattern of a uniform line of elements, half a
    wavelength apart: it widens as it is steered, and has sidelobes from −13 dB down. The class
    methods make other kinds. All gains are relative to the highest of any beam.

    Args:
        directions_deg: From broadside, positive towards x.
        beamwidth_deg: One way and at broadside, between the half-power points.

    Attributes:
        directions_deg: Where each beam peaks.
    """

    def __init__(self, directions_deg: Sequence[float], beamwidth_deg: float) -> None:
        width = checks.number("beamwidth_deg", beamwidth_deg, 0.5, 120)
        self._describe(directions_deg=_azimuths("directions_deg", directions_deg), width=width)

    def _describe(self, **fields: Any) -> "Codebook":
        self._fields = fields
        checks.integer("the number of beams", len(self), 1, MOST_BEAMS)
        return self

    @classmethod
    def of_array(
        cls,
        directions_deg: Sequence[float],
        elements: int = 8,
        *,
        spacing: float = 0.5,
        phase_bits: int | None = 6,
    ) -> "Codebook":
        """A uniform line of elements, `spacing` wavelengths apart, with phase shifters.

        Their steps are 360°/2^`phase_bits`, and None is exact.
        """
        places = checks.positive("spacing", spacing) * np.arange(
            checks.integer("elements", elements, 1, MOST_BEAMS)
        )
        sines = np.sin(np.radians(_azimuths("directions_deg", directions_deg)))
        weights = steering(sines, places).conj()
        return cls.of_weights(weights, spacing=spacing, phase_bits=phase_bits)

    @classmethod
    def of_weights(
        cls, weights: ArrayLike, *, spacing: float = 0.5, phase_bits: int | None = None
    ) -> "Codebook":
        """Complex weights [beam, element], for elements along x, `spacing` wavelengths apart.

        A beam's gain at the azimuth θ is the sum of weight·exp(2πj·spacing·element·sin θ). The
        phases are first rounded to `phase_bits`, unless that is None.
        """
        values = _table("weights", weights, "element")
        if phase_bits is not None:
            step = 2 * np.pi / 2 ** checks.integer("phase_bits", phase_bits, 1, 16)
            values = np.abs(values) * np.exp(1j * step * np.rint(np.angle(values) / step))
        places = checks.positive("spacing", spacing) * np.arange(values.shape[1])
        return cls.__new__(cls)._describe(places=tuple(places.tolist()), **_parts(values))

    @classmethod
    def of_pattern(cls, azimuths_deg: Sequence[float], gains: ArrayLike) -> "Codebook":
        """Measured amplitudes [beam, azimuth], real or complex. Beyond the ends they are 0."""
        azimuths = _azimuths("azimuths_deg", azimuths_deg)
        values = _table("gains", gains, "azimuth")
        if len(azimuths) < 3 or np.any(np.diff(azimuths) <= 0):
            raise ValueError("azimuths_deg must be three or more, in ascending order")
        if values.shape[1] != len(azimuths):
            raise ValueError(
                f"gains must be [beam, azimuth], with {len(azimuths)} azimuths, not {values.shape}"
            )
        return cls.__new__(cls)._describe(azimuths_deg=azimuths, **_parts(values))

    @classmethod
    def of_antennas(cls, antennas_m: Sequence[float], carrier: float) -> "Codebook":
        """Transmit antennas along x that take turns (TDM-MIMO). Each counts as a beam."""
        places = in_wavelengths(checks.antennas(antennas_m), checks.positive("carrier", carrier))
        return cls.__new__(cls)._describe(places=tuple(places.tolist()))

    def __len__(self) -> int:
        fields = self._fields
        return len(fields.get("real") or fields.get("directions_deg") or fields.get("places", ()))

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Codebook) and self._fields == other._fields)

    def __hash__(self) -> int:
        return hash((len(self), *self._fields))

    def __repr__(self) -> str:
        if antenna_places(self):
            return f"<Codebook of {len(self)} antennas>"
        low, high = min(self.directions_deg), max(self.directions_deg)
        return f"<Codebook of {len(self)} beams, from {low:.3g}° to {high:.3g}°>"

    @cached_property
    def directions_deg(self) -> tuple[float, ...]:
        if "directions_deg" in self._fields:
            return self._fields["directions_deg"]
        # Of equal peaks, such as grating lobes, the one nearest to broadside counts.
        peaks = np.argmax(np.abs(self._patterns) * (1 - 1e-4 * _SINES**2), axis=1)
        return tuple(np.degrees(np.arcsin(_SINES[peaks])).round(1).tolist())

    def gains(self, azimuths_deg: ArrayLike) -> np.ndarray:
        """The complex amplitudes [beam, ...] towards those azimuths."""
        sines = np.sin(np.radians(azimuths_deg))
        return np.array([gains_of(self, beam, sines) for beam in range(len(self))])

    def to_dict(self) -> dict[str, Any]:
        """The description as it is stored in a recording's metadata."""
        return dict(self._fields)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Codebook":
        """The inverse of `to_dict`."""
        try:
            if "width" in stored:
                return cls(stored["directions_deg"], stored["width"])
            if "real" not in stored:
                return cls.__new__(cls)._describe(places=checks.antennas(stored["places"]))
            values = np.add(stored["real"], np.multiply(1j, stored.get("imaginary", 0)))
            if "azimuths_deg" in stored:
                return cls.of_pattern(stored["azimuths_deg"], values)
            places = checks.numbers("places", stored["places"])
            return cls.of_weights(values, spacing=places[1] if places[1:] else 1)
        except (KeyError, TypeError) as error:
            raise ValueError(f"a codebook's description is damaged: {error!r}") from None

    @cached_property
    def _patterns(self) -> np.ndarray:
        """[beam, sine]"""
        fields = self._fields
        if "width" in fields:
            directions = np.sin(np.radians(fields["directions_deg"]))
            return line_pattern(_SINES - directions[:, None], fields["width"]).astype(complex)
        if "real" not in fields:
            return steering(fields["places"], _SINES)
        values = np.add(fields["real"], np.multiply(1j, fields.get("imaginary", 0)))
        if "places" in fields:
            patterns = values @ steering(fields["places"], _SINES)
        else:  # a phase may turn too fast between the azimuths for the amplitude to follow it
            axes = np.degrees(np.arcsin(_SINES)), fields["azimuths_deg"]
            sizes = [np.interp(*axes, np.abs(beam), 0, 0) for beam in values]
            patterns = sizes * np.exp(1j * np.angle([np.interp(*axes, beam) for beam in values]))
        return patterns / np.abs(patterns).max()


def gains_of(codebook: Codebook, beam: int, sines: Any) -> np.ndarray:
    """One beam's complex amplitudes."""
    places = (np.clip(sines, -1, 1) + 1) * ((len(_SINES) - 1) / 2)
    below, pattern = np.minimum(places.astype(int), len(_SINES) - 2), codebook._patterns[beam]
    return pattern[below] + (places - below) * (pattern[below + 1] - pattern[below])


def antenna_places(codebook: Codebook | None) -> tuple[float, ...]:
    """In wavelengths, if its beams are single antennas."""
    return codebook._fields["places"] if codebook and [*codebook._fields] == ["places"] else ()


def stated_beamwidth_deg(codebook: Codebook) -> float | None:
    """Only if nothing else is known of its patterns."""
    return codebook._fields.get("width")


def one_way_deg(two_way_deg: float) -> float:
    """The beamwidth of each of two equal lines, from that of their product."""
    half = math.radians(checks.number("beamwidth_deg", two_way_deg, 0.4, 75)) / 2
    return 2 * math.degrees(math.asin(_ONE_WAY * math.sin(half)))


def line_pattern(offsets: np.ndarray, beamwidth_deg: float) -> np.ndarray:
    """A uniform line's amplitude, at these sines from its peak. Its elements need not be whole."""

    def pattern(sines: Any, elements: Any) -> np.ndarray:
        return np.sinc(elements * sines / 2) / np.sinc(sines / 2)

    half = math.sin(math.radians(beamwidth_deg) / 2)
    tried = np.linspace(2 / half, 1, 256)
    return pattern((offsets + 1) % 2 - 1, np.interp(0.5**0.5, pattern(half, tried), tried))


def _azimuths(name: str, values: Any) -> tuple[float, ...]:
    return tuple(checks.number(f"each of {name}", v, -90, 90) for v in checks.numbers(name, values))


def _table(name: str, values: ArrayLike, column: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or array.ndim != 2 or not array.size:
        raise ValueError(
            f"{name} must be numbers as [beam, {column}], not {array.dtype} of shape {array.shape}"
        )
    if len(wrong := np.flatnonzero(~(np.isfinite(array).all(axis=1) & array.any(axis=1)))):
        raise ValueError(f"the {name} of beam {wrong[0]} must be finite, and not all zero")
    return array.astype(complex)


def _parts(values: np.ndarray) -> dict[str, tuple]:
    """As plain numbers, and without an imaginary part that is 0."""
    parts = {"real": values.real, "imaginary": values.imag}
    return {
        name: tuple(map(tuple, part.tolist()))
        for name, part in parts.items()
        if name == "real" or part.any()
    }
