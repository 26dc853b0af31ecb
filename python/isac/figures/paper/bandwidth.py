"""More tones at the same total power: what ranging and imaging gain. The scenario is ours.

The tones lie 100 MHz apart from 28 GHz up. The image has 9 × 9 pixels of 10 cm at 10 m, and each of
9 × 9 or 6 × 6 antennas has 20 dB of SNR.
"""

import numpy as np

from ... import dsp
from ...bindings.radar import peak_offset
from ...dsp.units import SPEED_OF_LIGHT, from_db, range_from_delay
from .efficiency import CARRIER
from .study import Outcome, Study, complex_noise

TONE_SPACING = 100e6
TONES = 2 ** np.arange(2, 12)
ECHO_SNR_DB = 20.0
PIXELS = 9
PIXEL_SPACING_M = 0.1
DISTANCE_M = 10.0
# At the lowest tone, a full array of this spacing takes exactly the image's DFT.
ANTENNA_SPACING_M = SPEED_OF_LIGHT * DISTANCE_M / (CARRIER * PIXELS * PIXEL_SPACING_M)
ARRAYS = PIXELS, 6
_OVERSAMPLING = 16


def errors(study: Study) -> Outcome:
    out, rng, snr = Outcome(2), study.random(), float(from_db(ECHO_SNR_DB))
    ranging, imaging = out.panels
    bandwidths = TONES * TONE_SPACING

    def show(
        name: str, panel: int, colour: int, label: str, pairs: list[tuple[float, float]]
    ) -> None:
        simulated, theory = np.transpose(pairs)
        out.panels[panel].loglog(bandwidths / 1e9, simulated, f"C{colour}o", label=label)
        out.panels[panel].loglog(bandwidths / 1e9, theory, f"C{colour}", label="theory")
        out.record(task=name, bandwidth_hz=bandwidths, rms_error=simulated, bound=theory)
        out.findings[f"{name}_narrowest"], out.findings[f"{name}_widest"] = simulated[[0, -1]]
        out.findings[f"{name}_last_doubling"] = simulated[-1] / simulated[-2]

    pairs = [_range_error(rng, tones, snr, study.trials(2000)) for tones in TONES]
    show("range_m", 0, 0, "maximum likelihood", pairs)
    for colour, antennas in enumerate(ARRAYS):
        pairs = [_image_error(rng, tones, antennas, snr, study.trials(200)) for tones in TONES]
        show(f"image_{antennas}x{antennas}", 1, colour, f"{antennas} × {antennas} antennas", pairs)
    ranging.set(xlabel="Bandwidth (GHz)", ylabel="RMS range error (m)")
    ranging.set_title(f"Ranging at E/N₀ = {ECHO_SNR_DB:g} dB")
    imaging.set(xlabel="Bandwidth (GHz)", ylabel="RMS error over RMS pixel", ylim=(0.01, 1))
    imaging.set_title(f"Imaging {PIXELS} × {PIXELS} pixels, {ECHO_SNR_DB:g} dB at each antenna")
    return out


def _range_error(
    rng: np.random.Generator, tones: int, snr: float, trials: int
) -> tuple[float, float]:
    """The RMS error of the matched filter's peak, for an unknown phase, and its bound."""
    steps, size = np.arange(tones), tones * _OVERSAMPLING
    misses = []
    for delay, phase in rng.random((trials, 2)):  # in periods of the tone spacing, and in turns
        echo = np.sqrt(snr / tones) * np.exp(2j * np.pi * (phase - delay * steps))
        profile = np.abs(np.fft.ifft(echo + complex_noise(rng, tones), size))
        peak = profile.argmax()
        around = profile.take([peak - 1, peak, peak + 1], mode="wrap")
        found = (peak + peak_offset(*around**2)) / size
        misses.append((found - delay + 0.5) % 1 - 0.5)
    error_m = range_from_delay(np.sqrt(np.mean(np.square(misses))) / TONE_SPACING)
    return error_m, dsp.ranging_bound(dsp.rms_bandwidth(steps * TONE_SPACING), snr)


def _image_error(
    rng: np.random.Generator, tones: int, antennas: int, snr: float, trials: int
) -> tuple[float, float]:
    """The RMS error of regularised least squares on random images, and what theory expects."""
    imager = dsp.FarFieldImager(
        frequencies=CARRIER + np.arange(tones) * TONE_SPACING,
        antennas=antennas,
        antenna_spacing_m=ANTENNA_SPACING_M,
        pixels=PIXELS,
        pixel_spacing_m=PIXEL_SPACING_M,
        distance_m=DISTANCE_M,
    )
    noise_power, squares = PIXELS**2 / snr, []
    for image in complex_noise(rng, trials, PIXELS, PIXELS):
        field = imager.measure(image)
        field += np.sqrt(noise_power) * complex_noise(rng, *field.shape)
        squares.append(np.abs(imager.reconstruct(field, noise_power) - image) ** 2)
    return np.sqrt(np.mean(squares)), np.sqrt(imager.expected_error(noise_power))
