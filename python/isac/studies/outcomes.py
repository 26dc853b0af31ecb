"""What one trial measured, in plain types that a file or another computer gives back unchanged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Outcome = dict[str, list[bool] | list[float]]
# Another processor rounds differently.
_SAME_WITHIN = 1e-2


def checked_outcome(returned: Any) -> Outcome:
    if not isinstance(returned, Mapping) or not all(isinstance(name, str) for name in returned):
        raise ValueError(
            "a trial must return a dictionary such as {'found': True, 'error_m': 0.01}, "
            f"not {returned!r:.60}"
        )
    outcome: Outcome = {}
    for name, value in returned.items():
        array = np.ravel([] if value is None else value)
        if array.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} must be a boolean, a real number, a list of either, or None, "
                f"not {value!r:.60}"
            )
        outcome[name] = (array if array.dtype == bool else array.astype(float)).tolist()
    return outcome


def difference(stored: Outcome, fresh: Outcome) -> str | None:
    """The name of a quantity in which they differ."""
    for name in stored | fresh:
        old, new = (np.array(each.get(name, []), float) for each in (stored, fresh))
        if old.shape != new.shape or not np.allclose(old, new, _SAME_WITHIN, 0, equal_nan=True):
            return name
    return None
