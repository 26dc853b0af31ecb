"""Decibels, and the conversions between what a radar measures and what it reports."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

SPEED_OF_LIGHT = 299_792_458.0


def to_db(ratio: ArrayLike) -> Any:
    """A power ratio in dB; zero gives minus infinity."""
    if isinstance(ratio, float) and ratio > 0:
        return 10 * np.log10(ratio)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_db(level_db: ArrayLike) -> Any:
    """The power ratio of a level in dB."""
    return 10 ** (np.asarray(level_db, np.float64) / 10)


def range_from_delay(delay_s: Any, wave_speed: float = SPEED_OF_LIGHT) -> Any:
    return wave_speed * delay_s / 2


def delay_from_range(range_m: Any, wave_speed: float = SPEED_OF_LIGHT) -> Any:
    return 2 * range_m / wave_speed


def velocity_from_doppler(doppler: Any, carrier: float, wave_speed: float = SPEED_OF_LIGHT) -> Any:
    """The range rate, positive when receding, of a Doppler shift in Hz."""
    return -doppler * wave_speed / (2 * carrier)


def doppler_from_velocity(
    velocity_mps: Any, carrier: float, wave_speed: float = SPEED_OF_LIGHT
) -> Any:
    return -2 * velocity_mps * carrier / wave_speed


def doubts_about(carrier: float | None, bandwidth: float, wave_speed: float) -> list[str]:
    """A note, if no radar could have such frequencies. The lowest ones work at a few megahertz."""
    if wave_speed != SPEED_OF_LIGHT or ((carrier or 1e6) >= 1e6 and bandwidth >= 1e3):
        return []
    band = f"a band of {bandwidth:.4g} Hz" + (f" at {carrier:.6g} Hz" if carrier else "")
    return [f"{band} is no radar's: frequencies and rates are in Hz, and sound needs --wave-speed"]
