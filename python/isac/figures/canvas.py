"""The look that all plots share, and saving them."""

import re
from collections.abc import Iterable
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..io.output import check_output, whole_file
from .lettering import fit_fonts


def new_figure(width: float = 7.0, height: float = 4.2) -> Figure:
    """An empty figure of that size in inches."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def check_figure(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises a ValueError if `save_figure` would, so that no work is done in vain."""
    check_output(path, inputs)
    formats = FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}  # that one needs LaTeX
    if path.suffix and path.suffix[1:].lower() not in formats:
        raise ValueError(f"cannot save a plot as {path.suffix}: use .png, .pdf or .svg")


def save_figure(figure: Figure, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Saves in the format of the path's suffix, or as PNG if it has none."""
    check_figure(path, inputs)
    for text in figure.findobj(Text):  # a title may hold a file's name, and that any byte
        text.set_text(re.sub(r"[\0-\t\v-\x1f\ud800-\udfff]", "\ufffd", text.get_text()))
    fit_fonts(figure)
    with whole_file(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower() or "png")
