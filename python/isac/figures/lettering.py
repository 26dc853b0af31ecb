"""Titles that hold a file's name, which may be in any script."""

from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def fit_fonts(figure: Figure) -> None:
    """Adds fonts for the letters that a text's own lacks. One that none has becomes its escape."""
    for text in figure.findobj(Text):
        missing = {letter for letter in text.get_text() if not letter.isascii()}
        if not missing:
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        missing -= _among(missing, own)
        fonts = _installed(text)
        while missing and (font := next(fonts, None)):
            if found := _among(missing, font):
                text.set_fontfamily([*text.get_fontfamily(), font.family_name])
                missing -= found
        text.set_text(text.get_text().translate({ord(c): ascii(c)[1:-1] for c in missing}))


def _among(letters: set[str], font: FT2Font) -> set[str]:
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _installed(text: Text) -> Iterator[FT2Font]:
    """Of each family, the font that Matplotlib would take for the text."""
    wanted = text.get_fontproperties().copy()
    for family in sorted({entry.name for entry in font_manager.fontManager.ttflist}):
        wanted.set_family([family])
        if not family.startswith(("cm", "Last Resort")):  # TeX's are not in Unicode's order
            with suppress(OSError, RuntimeError, ValueError):
                yield font_manager.get_font(
                    font_manager.findfont(wanted, fallback_to_default=False)
                )
