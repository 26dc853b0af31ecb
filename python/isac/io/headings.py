"""What a column or an array is, by its name or, where it has none, by its values."""

import re

import numpy as np

FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

# A name has the first role whose pattern it matches, once it is in lower case and split into words.
_ROLES = {
    "frequency": r"^fre[qck](?!.*resp)|^f$|^f [kmgt]?hz|^[kmgt]?hz$|^f[kmgt]hz$"
    r"|^(offset|stimulus|tone) .*hz|^stimulus$|\bfrequency( [kmgt]?hz)?$",
    "index": r"^(index|idx|subcarriers?|bin|point|no|k|n|unnamed)( index| number| 0)?$",
    "time": r"^(time|timestamp|seconds?|tau|lags?|taps?|range|distance|zeit|temps)\b|^t( s)?$"
    r"|^(\w+ )?delays?\b|(^| )([mµunp]s|sec|seconds)$|^(x|elapsed) s$",
    "impulse response": r"\b(cir|pdp|impulse)\b",
    "phase": r"\b(phase|pha?|phi|theta|[φθ]|angle?|arg|deg|degrees?|rad|radians?)\b|^angs\d",
    "other": r"^(noise|nf|v?swr|evm|ber|std|stdev|sigma|error|uncertainty|temp|temperature)\b",
    "loss": r"loss(es)?\b|\b(atten\w*|att|pl|il|fspl|isolation|rejection|d(ä|ae)mpfung)\b",
    "db": r"\bdb[a-z]{0,2}\b|^dbs\d|\blog ?mag",
    "real": r"\b(re|real|i)\b|^res\d",
    "imag": r"\b(im|imag|imaginary|q|quadrature)\b|^ims\d",
    "power": r"\b(power|pwr|psd|squared)\b|\bsnr lin",
    "amplitude": r"\b(mag|magnitude|amp|ampl|amplitude|abs|modulus|envelope)\b|^mags\d",
}
_LEAST_TO_JUDGE = 8


def role_of(name: str) -> str | None:
    """What a heading such as "Freq (GHz)", "S21_dB" or "|H|^2" says that its column is."""
    words = words_of(name).replace("in phase", "real")
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), None)
    return "loss in db" if role == "loss" and re.search(_ROLES["db"], words) else role


def words_of(name: str) -> str:
    name = re.sub(r"\^2|\*\*2|²", " squared ", name.lower().replace("\u03bc", "µ"))
    return " ".join(re.findall(r"[^\W_]+", name.replace("|", " abs ").replace("°", " deg ")))


def is_evenly_rising(column: np.ndarray) -> bool:
    """True for an axis even if it was rounded for printing, but not if it lacks a step."""
    if len(column) < 3 or not np.isfinite(column).all() or column.imag.any():
        return False
    values = column.real.astype(np.float64)
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return bool(step > 0 and np.abs(values - even).max() < 0.25 * step)


def may_be_axis(column: np.ndarray) -> bool:
    """Whether it rises evenly, or for longer than a signal would by chance."""
    if len(column) < _LEAST_TO_JUDGE or column.imag.any():
        return is_evenly_rising(column)
    values = column.real
    return bool((values[1:] >= values[:-1]).all() and len(np.unique(values)) >= _LEAST_TO_JUDGE)


def may_be_polar(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether `second` fills one turn, and `first` keeps to one side of 0, as a level does."""
    if len(first) < 2 * _LEAST_TO_JUDGE or first.min() < 0 < first.max() or not (second % 1).any():
        return False
    low, high = float(second.min()), float(second.max())
    return any(
        start - 1e-3 * turn <= low and high <= start + 1.001 * turn and high - low > 0.8 * turn
        for turn in (2 * np.pi, 360)
        for start in (0, -turn / 2)
    )
