"""The exact allocator's worst duality gap and constraint errors, over its whole stated range."""

import itertools
from collections.abc import Iterator

import numpy as np
from gnuradio.isac import dsp

SUBCARRIERS = 2, 3, 16, 1024, 65536
SNRS_DB = -30, -10, 10, 30, 60
ALPHAS = 0, 0.5, 1
VARIANCES = 0, 0.01, 1, np.inf
FLOORS = 0, 0.5


def channels(rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Rayleigh fading: plain, with fades of up to 100 dB, and with half of the gains at zero."""
    for count, snr_db in itertools.product(SUBCARRIERS, SNRS_DB):
        for mask in (1, 10 ** (-10 * rng.random(count)), rng.permutation(count) % 2):
            gains = rng.exponential(size=count) * mask
            yield gains / gains.mean() * 10 ** (snr_db / 10)


def main() -> None:
    for rate in ("gaussian", "qpsk"):
        errors = []
        for snr in channels(np.random.default_rng(0)):
            for alpha, limit, floor in itertools.product(ALPHAS, VARIANCES, FLOORS):
                found = dsp.allocate(snr, alpha, limit, rate=rate, floor=floor)
                mean_error, excess = abs(found.power.mean() - 1), max(found.variance - limit, 0)
                errors.append((found.duality_gap, mean_error, excess))
        gap, mean_error, excess = np.max(errors, axis=0)
        print(
            f"{rate}, worst of {len(errors)}: duality gap {gap:.1e}, "
            f"error of the mean {mean_error:.1e}, variance over its limit {excess:.1e}"
        )


if __name__ == "__main__":
    main()
