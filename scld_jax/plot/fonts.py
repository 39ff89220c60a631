"""Fonts for users' names. Matplotlib's own font lacks many scripts, Chinese among them."""

import contextlib
import functools
import warnings

import matplotlib
from matplotlib import font_manager

_LONGEST = 24  # characters of a name in a picture


def legible(names: list[str]) -> tuple[list[str], list[str]]:
    """Return the names as a picture can show them, and the font families to draw them with.

    A name that no installed font can draw gives way to its number, with a warning.
    """
    names = ["".join(c if c.isprintable() else " " for c in name) for name in names]
    names = [name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…" for name in names]
    usual, letters = list(matplotlib.rcParams["font.family"]), frozenset("".join(names))
    if matplotlib.rcParams["svg.fonttype"] == "none":  # the viewer draws the text, in its own fonts
        return names, usual
    further, missing = _fonts_for(
        _lacking(font_manager.findfont(font_manager.FontProperties()), letters)
    )
    if unwritten := [name for name in names if missing & set(name)]:
        warnings.warn(
            f"No installed font can draw {unwritten[0]!r}, so the picture shows that cluster's "
            "number. Install a font for its script, such as Noto Sans CJK.",
            stacklevel=2,
        )
    shown = [f"#{number}" if name in unwritten else name for number, name in enumerate(names)]
    return shown, usual + further


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    font = font_manager.get_font(path)
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


@functools.cache
def _fonts_for(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Return installed font families that have these letters, and the letters that none has."""
    if not letters:
        return [], letters
    manager, families = font_manager.fontManager, list[str]()
    # Matplotlib lists the fonts once, and so misses those that were installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    # A "last resort" font has a box for every letter.
    upright = [f for f in manager.ttflist if f.style == "normal" and "Resort" not in f.name]
    for font in sorted(upright, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)):
        with contextlib.suppress(OSError, RuntimeError):  # the file may have gone since
            if letters and (left := _lacking(font.fname, letters)) < letters:
                families, letters = [*families, font.name], left
    return families, letters
