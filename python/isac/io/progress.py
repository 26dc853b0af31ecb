"""The progress bar of work on long recordings."""

from tqdm import tqdm


def progress_bar(total: int, description: str, unit: str = "S") -> tqdm:
    """A bar on stderr. It shows only on a terminal, and only once the work has taken a while."""
    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=True,
        disable=None,
        delay=0.5,
        leave=False,
    )
