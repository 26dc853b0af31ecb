"""The exact allocator's worst duality gap and constraint errors, over its whole stated range."""

import itertools
from collections.abc import Iterator

import numpy as np
from gnuradio.isac import dsp, run_study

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


def errors(
    _: np.random.Generator, snr: np.ndarray, alpha: float, limit: float, floor: float, rate: str
) -> dict[str, float]:
    found = dsp.allocate(snr, alpha, limit, rate=rate, floor=floor)
    return {
        "duality gap": found.duality_gap,
        "error of the mean": abs(found.power.mean() - 1),
        "variance over its limit": max(found.variance - limit, 0),
    }


def main() -> None:
    snrs = dict(enumerate(channels(np.random.default_rng(0))))
    sweep = {"snr": snrs, "alpha": ALPHAS, "limit": VARIANCES, "floor": FLOORS}
    result = run_study(errors, sweep | {"rate": ["gaussian", "qpsk"]}, 1)
    for name in "duality gap", "error of the mean", "variance over its limit":
        print(f"worst {name} of {len(result.rows)}: {result.values(name).max():.1e}")


if __name__ == "__main__":
    main()
