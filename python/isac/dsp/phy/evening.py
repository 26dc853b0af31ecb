"""Weights for the subcarriers that undo the range sidelobes of shaped power."""

import numpy as np

from ..windows import window_at

# Power is evened out down to this share of its mean.
_REGULARISATION = 0.1


def low_sidelobe_weights(spectrum: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, float]:
    """They make that power look flat under Hamming's window, and keep its sum.

    Also returns the mean sidelobe that is left, since empty subcarriers cannot be evened out.
    """
    window, evened = (
        window_at(positions, "hamming", 1),
        1 / (spectrum + _REGULARISATION * spectrum.mean()),
    )
    total = window @ (evened * spectrum)
    ripple = window * (evened * spectrum / total - 1 / window.sum())
    return window * evened * spectrum.sum() / total, float(ripple @ ripple)
