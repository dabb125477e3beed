"""The designer's page: one file that loads and runs nothing."""

import math
import statistics
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import NamedTuple

from wuuct.contracts.text import printable
from wuuct.passrate.regression import Prediction
from wuuct.support.files import atomic_path

_LEFT, _TOP, _WIDTH, _HEIGHT = 46, 10, 900, 230
_NEIGHBOURS = 3
_LABELS = 8
_LEAST_SPIKE = 0.08


class _Level(NamedTuple):
    name: str
    guess: Prediction
    real: float | None
    remark: str
    gap: float

    def cells(self) -> list[str]:
        players = [] if self.real is None else [f"{self.real:.0%}"]
        interval = f"{self.guess.low:.0%} to {self.guess.high:.0%}"
        return [self.name, f"{self.guess.rate:.0%}", interval, *players, self.remark]


def write_page(
    path: Path,
    predictions: Mapping[str, Prediction],
    real: Mapping[str, float] | None,
    summary: Sequence[str],
) -> None:
    """With `real`, the predictions are cross-validated ones."""
    levels = _levels(predictions, real)
    outliers = sorted((each for each in levels if each.remark), key=lambda each: -each.gap)
    legend = "The line is the predicted pass rate, and the band its 90% interval."
    page = Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8")).substitute(
        title="Predicted pass rates" if real is None else "Predictions against the players",
        summary="\n".join(f"<p>{_text(line)}</p>" for line in summary),
        legend=legend + " Dots are the players." * (real is not None) + " Outliers are orange.",
        in_order=_chart(levels),
        by_rate=_chart(sorted(levels, key=lambda each: -each.guess.rate)),
        outliers=_table(outliers) if outliers else "<p>None.</p>",
        levels=_table(levels),
    )
    with atomic_path(path) as draft:
        draft.write_text(page, encoding="utf-8", newline="\n")


def _levels(
    predictions: Mapping[str, Prediction], real: Mapping[str, float] | None
) -> list[_Level]:
    rates, levels = [each.rate for each in predictions.values()], []
    for place, (name, guess) in enumerate(predictions.items()):
        near = rates[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]
        other = statistics.median(near) if real is None else real[name]
        gap, remarks = abs(other - guess.rate), ["unlike any fitted level"] * guess.unusual
        if real is not None and not guess.low - 1e-9 <= other <= guess.high + 1e-9:
            remarks.append(f"{'harder' if other < guess.rate else 'easier'} than predicted")
        elif real is None and gap > max(_LEAST_SPIKE, (guess.high - guess.low) / 4):
            remarks.append(f"{'easier' if other < guess.rate else 'harder'} than its neighbours")
        levels.append(_Level(name, guess, None if real is None else other, "; ".join(remarks), gap))
    return levels


def _chart(levels: list[_Level]) -> str:
    step = _WIDTH / max(1, len(levels))
    xs = [_LEFT + step * (place + 0.5) for place in range(len(levels))]

    def y(rate: float) -> str:
        return f"{_TOP + _HEIGHT * (1 - rate):.1f}"

    def points(field: str) -> list[str]:
        ends = [(_LEFT, levels[0]), *zip(xs, levels, strict=True), (_LEFT + _WIDTH, levels[-1])]
        return [f"{x:.1f},{y(getattr(level.guess, field))}" for x, level in ends]

    parts = [
        f'<path class="grid" d="M{_LEFT} {y(rate)}h{_WIDTH}"/>'
        f'<text x="{_LEFT - 6}" y="{y(rate)}" dy="4" text-anchor="end">{rate:.0%}</text>'
        for rate in (0, 0.25, 0.5, 0.75, 1)
    ]
    if levels:
        outline = " ".join(points("low") + points("high")[::-1])
        parts.append(f'<polygon class="band" points="{outline}"/>')
        parts.append(f'<polyline class="curve" points="{" ".join(points("rate"))}"/>')
    radius, stride = min(4, max(1.8, step / 3)), math.ceil(len(levels) / _LABELS)
    for place, (x, level) in enumerate(zip(xs, levels, strict=True)):
        name, rate, interval, *rest = level.cells()
        tip = ", ".join(filter(None, [f"{name}: {rate} ({interval})", *rest]))
        parts.append(
            f'<g class="level"><title>{_text(tip)}</title>'
            f'<rect x="{x - step / 2:.1f}" y="{_TOP}" width="{step:.2f}" height="{_HEIGHT}"/>'
        )
        if level.remark or level.real is not None:
            kind = "outlier" if level.remark else "real"
            height = y(level.guess.rate if level.real is None else level.real)
            parts.append(f'<circle class="{kind}" cx="{x:.1f}" cy="{height}" r="{radius:.1f}"/>')
        parts.append("</g>")
        if place % stride == stride // 2:
            label = _text(name if len(name) <= 14 else f"…{name[-13:]}")
            parts.append(f'<text x="{x:.1f}" y="{y(-0.08)}" text-anchor="middle">{label}</text>')
    size = f"{_LEFT + _WIDTH + 30} {_TOP + _HEIGHT + 28}"
    return f'<svg viewBox="0 0 {size}" role="img" aria-label="Pass rates">{"".join(parts)}</svg>'


def _table(levels: list[_Level]) -> str:
    players = ["players"] * any(level.real is not None for level in levels)
    head = "".join(
        f"<th>{title}</th>" for title in ("level", "predicted", "interval", *players, "note")
    )
    rows = ("".join(f"<td>{_text(cell)}</td>" for cell in level.cells()) for level in levels)
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _text(text: str) -> str:
    return escape(printable(text))
