"""The allocator's terms from their definitions, and channels to try it on."""

import numpy as np

# Points and weights for the mean over a standard normal variable.
NORMAL = np.linspace(-12, 12, 961)
NORMAL_WEIGHTS = np.exp(-(NORMAL**2) / 2) / np.exp(-(NORMAL**2) / 2).sum()


def rate_and_slope(snr, rate):
    """In nats, straight from the definitions."""
    if rate == "gaussian":
        return np.log1p(snr), 1 / (1 + snr)
    snr = np.minimum(snr, 100)[:, None]
    likelihood = 2 * (snr + np.sqrt(snr) * NORMAL)
    equivocation = np.logaddexp(0, -likelihood) @ NORMAL_WEIGHTS
    return 2 * (np.log(2) - equivocation), 2 * np.exp(-np.logaddexp(0, likelihood)) @ NORMAL_WEIGHTS


def water_filling(snr):
    with np.errstate(divide="ignore"):
        inverse = 1 / snr
    level = np.min((len(snr) + np.cumsum(np.sort(inverse))) / np.arange(1, len(snr) + 1))
    return np.maximum(level - inverse, 0)


def capacity(snr):
    return np.log1p(snr * water_filling(snr)).mean()


def edges(frequencies):
    offsets = frequencies - (frequencies[0] + frequencies[-1]) / 2
    return offsets**2 / np.max(offsets**2)


def channel(seed, count, snr_db, kind="rayleigh"):
    rng = np.random.default_rng(seed)
    gains = np.ones(count) if kind == "flat" else rng.exponential(size=count)
    if kind == "fades":
        gains *= 10 ** (-10 * rng.random(count))
    if kind == "zeros":
        gains[rng.permutation(count)[: count // 2]] = 0
    if kind == "dead edge":
        gains[0] = 0
    return gains / gains.mean() * 10 ** (snr_db / 10)


def response(power, lags, frequencies=None):
    """The range response, straight from its definition."""
    grid = np.arange(len(power)) if frequencies is None else frequencies
    offsets = (grid - grid.mean()) / np.diff(grid).mean() / len(grid)
    return np.exp(2j * np.pi * np.outer(lags, offsets)) @ power / len(grid)


def peak_db(power, first_lag=1, frequencies=None):
    lags = np.linspace(first_lag, len(power) / 2, 32 * len(power))
    return 20 * np.log10(np.abs(response(power, lags, frequencies)).max())
