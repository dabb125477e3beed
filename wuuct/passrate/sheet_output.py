"""Predictions as a CSV file for a spreadsheet."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

from wuuct.contracts.text import printable
from wuuct.passrate.regression import Prediction
from wuuct.support.files import atomic_path

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_NOT_TEXT = re.compile(
    r"\s*([=+\-@'＝＋－＠#].*|true|false"  # noqa: RUF001
    r"|[($€£]?[.,]?\d[\d.,:/e+\-]*( \d+[/:][\d:]+)?( ?[%)$€£]| ?[ap]m?)?"
    rf"|(\d+[ ./-]*)?{_MONTH}[ ./-]*\d[\d ,./-]*|\d+[ ./-]*{_MONTH})\s*",
    re.I,
)


def write_csv(path: Path, predictions: Mapping[str, Prediction]) -> None:
    # The mark tells Excel that the file is UTF-8.
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        # Quoted, since where cells end at semicolons a formula could start after one.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["level", "rate", "low", "high", "unusual"])
        for name, each in predictions.items():
            numbers = (round(number, 4) for number in (each.rate, each.low, each.high))
            writer.writerow([as_text(name), *numbers, "yes" if each.unusual else "no"])


def as_text(name: str) -> str:
    """With an apostrophe first, if a spreadsheet would read a formula, a number or a date."""
    name = printable(name)
    return f"'{name}" if _NOT_TEXT.fullmatch(name) else name
