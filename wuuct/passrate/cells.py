"""Numbers, as people and spreadsheets write them."""

import re

_NUMBER = re.compile(r"(%?) ?\+?((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?) ?(%?)", re.I)
_COUNT = re.compile(
    r"\+?([1-9]\d{0,2}(?P<mark>[,. '\u2019])\d{3}(?:(?P=mark)\d{3})*|\d+)([.,]00?)?"
)
_MAX_DIGITS = 40
BLANKS = frozenset({"", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "#div/0!"})


def number_in(text: str) -> tuple[float, bool] | None:
    """The number, and whether it has a % sign."""
    if len(text) > _MAX_DIGITS or (match := _NUMBER.fullmatch(text.lstrip("'"))) is None:
        return None
    return float(match[2].replace(",", ".")), bool(match[1] or match[3])


def count_in(text: str) -> int | None:
    """A whole number, with or without marks between its thousands."""
    if len(text) > _MAX_DIGITS:
        return None
    if (match := _COUNT.fullmatch(text.lstrip("'"))) is None:
        number, is_percent = (number_in(text) if "e+" in text.lower() else None) or (0.5, False)
        return int(number) if number.is_integer() and not is_percent else None
    return int(match[1].replace(match["mark"] or " ", ""))
