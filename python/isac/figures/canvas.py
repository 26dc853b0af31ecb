"""The look that all plots share, and saving them."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from ..io.output import whole_file


def new_figure(width: float = 7.0, height: float = 4.2) -> Figure:
    """An empty figure of that size in inches."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save_figure(figure: Figure, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Saves in the format of the path's suffix, or as PNG if it has none."""
    with whole_file(path, inputs) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower() or "png")
