"""Installed fonts for the characters that matplotlib's own lacks, such as Chinese ones."""

from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

REGULAR_WEIGHT = 400
# The name of matplotlib's fallback font, which draws a box for every character.
PLACEHOLDERS = "lastresort"


def cover_characters(artist: Artist) -> set[str]:
    """Give the texts under `artist` the fonts that they need. Returns what no font has."""
    uncovered: set[str] = set()
    for text in artist.findobj(Text):
        if text.get_text().isascii():
            continue
        characters = frozenset(text.get_text()) - {"\n"}
        font = font_manager.findfont(text.get_fontproperties())
        lacking = characters - _covered(font, characters)
        families, lacking = _fallbacks(lacking)
        if lacking and (path := _unlisted_font(characters)):
            text.get_fontproperties().set_file(path)
            continue
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
        uncovered |= lacking
    return uncovered


@cache
def _fallbacks(characters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """As few families as will do, since a word looks best in one; and what they still lack."""

    def irregularity(font: font_manager.FontEntry) -> tuple[bool, bool, bool, str]:
        is_slanted, is_bold_or_light = font.style != "normal", font.weight != REGULAR_WEIGHT
        return is_slanted, is_bold_or_light, "Sans" not in font.name, font.name

    entries = sorted(font_manager.fontManager.ttflist, key=irregularity)
    covered: dict[str, frozenset[str]] = {}
    for entry in entries:
        if characters and entry.name not in covered and characters not in covered.values():
            covered[entry.name] = _covered(entry.fname, characters)
    families = []
    while any(own & characters for own in covered.values()):
        families.append(max(covered, key=lambda name: len(covered[name] & characters)))
        characters -= covered[families[-1]]
    return families, characters


@cache
def _unlisted_font(characters: frozenset[str]) -> str | None:
    """matplotlib lists the fonts once and for all, often before the needed one is installed."""
    listed = {entry.fname for entry in font_manager.fontManager.ttflist}
    unlisted = set(font_manager.findSystemFonts()) - listed
    paths = sorted(unlisted, key=lambda x: ("Regular" not in x, x))
    return next((path for path in paths if _covered(path, characters) == characters), None)


def _covered(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed or damaged since it was listed
        return frozenset()
    if PLACEHOLDERS in font.family_name.replace(" ", "").lower():
        return frozenset()
    return frozenset(x for x in characters if font.get_char_index(ord(x)))
