"""More tones at the same total power: what ranging and imaging gain. The scenario is ours.

The tones lie 100 MHz apart from 28 GHz up. The image has 9 × 9 pixels of 10 cm at 10 m, and each of
9 × 9 or 6 × 6 antennas has 20 dB of SNR.
"""

from functools import lru_cache

import numpy as np

from ... import dsp
from ...bindings.radar import peak_offset
from ...dsp.units import SPEED_OF_LIGHT, from_db, range_from_delay
from ...studies.result import StudyResult
from .efficiency import CARRIER
from .study import Outcome, Study, complex_noise

TONE_SPACING = 100e6
TONES = 2 ** np.arange(2, 12)
ECHO_SNR_DB = 20.0
ECHO_SNR = float(from_db(ECHO_SNR_DB))
PIXELS = 9
PIXEL_SPACING_M = 0.1
DISTANCE_M = 10.0
# At the lowest tone, a full array of this spacing takes exactly the image's DFT.
ANTENNA_SPACING_M = SPEED_OF_LIGHT * DISTANCE_M / (CARRIER * PIXELS * PIXEL_SPACING_M)
ARRAYS = PIXELS, 6
_OVERSAMPLING = 16
_NOISE_POWER = PIXELS**2 / ECHO_SNR


def errors(study: Study) -> Outcome:
    out = Outcome(2)
    ranging, imaging = out.panels
    bandwidths = TONES * TONE_SPACING

    def show(
        name: str, panel: int, colour: int, label: str, result: StudyResult, theory: list[float]
    ) -> None:
        simulated = np.sqrt([row["square"] for row in result.rows])
        out.panels[panel].loglog(bandwidths / 1e9, simulated, f"C{colour}o", label=label)
        out.panels[panel].loglog(bandwidths / 1e9, theory, f"C{colour}", label="theory")
        out.record(task=name, bandwidth_hz=bandwidths, rms_error=simulated, bound=theory)
        out.findings[f"{name}_narrowest"], out.findings[f"{name}_widest"] = simulated[[0, -1]]
        out.findings[f"{name}_last_doubling"] = simulated[-1] / simulated[-2]

    widths = [dsp.rms_bandwidth(np.arange(tones) * TONE_SPACING) for tones in TONES]
    result = study.run(_range_error, 2000, tones=TONES)
    show("range_m", 0, 0, "maximum likelihood", result, dsp.ranging_bound(widths, ECHO_SNR))
    for colour, size in enumerate(ARRAYS):
        result = study.run(_image_error, 200, tones=TONES, antennas=[size])
        theory = [_imager(tones, size).expected_error(_NOISE_POWER) ** 0.5 for tones in TONES]
        show(f"image_{size}x{size}", 1, colour, f"{size} × {size} antennas", result, theory)
    ranging.set(xlabel="Bandwidth (GHz)", ylabel="RMS range error (m)")
    ranging.set_title(f"Ranging at E/N₀ = {ECHO_SNR_DB:g} dB")
    imaging.set(xlabel="Bandwidth (GHz)", ylabel="RMS error over RMS pixel", ylim=(0.01, 1))
    imaging.set_title(f"Imaging {PIXELS} × {PIXELS} pixels, {ECHO_SNR_DB:g} dB at each antenna")
    return out


def _range_error(rng: np.random.Generator, tones: int) -> dict[str, float]:
    """The squared error of the matched filter's peak, for an unknown phase."""
    delay, phase = rng.random(2)  # in periods of the tone spacing, and in turns
    echo = np.sqrt(ECHO_SNR / tones) * np.exp(2j * np.pi * (phase - delay * np.arange(tones)))
    profile = np.abs(np.fft.ifft(echo + complex_noise(rng, tones), tones * _OVERSAMPLING))
    peak = profile.argmax()
    around = profile.take([peak - 1, peak, peak + 1], mode="wrap")
    found = (peak + peak_offset(*around**2)) / len(profile)
    return {"square": range_from_delay(((found - delay + 0.5) % 1 - 0.5) / TONE_SPACING) ** 2}


def _image_error(rng: np.random.Generator, tones: int, antennas: int) -> dict[str, float]:
    """The mean squared error of regularised least squares on a random image."""
    imager, image = _imager(tones, antennas), complex_noise(rng, PIXELS, PIXELS)
    field = imager.measure(image)
    field += np.sqrt(_NOISE_POWER) * complex_noise(rng, *field.shape)
    return {"square": np.mean(np.abs(imager.reconstruct(field, _NOISE_POWER) - image) ** 2)}


@lru_cache(maxsize=len(TONES))
def _imager(tones: int, antennas: int) -> dsp.FarFieldImager:
    return dsp.FarFieldImager(
        frequencies=CARRIER + np.arange(tones) * TONE_SPACING,
        antennas=antennas,
        antenna_spacing_m=ANTENNA_SPACING_M,
        pixels=PIXELS,
        pixel_spacing_m=PIXEL_SPACING_M,
        distance_m=DISTANCE_M,
    )
