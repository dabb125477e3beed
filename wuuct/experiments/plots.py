"""The pictures of `wuuct compare` and `wuuct bench`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wuuct.contracts.text import printable
from wuuct.experiments.comparison import Row
from wuuct.experiments.speedup import Cell
from wuuct.support.plotting import figure_file

_PANELS_PER_ROW = 3


def plot_comparison(rows: Sequence[Row], path: Path) -> None:
    envs = list(dict.fromkeys(row.env for row in rows))
    algorithms = list(dict.fromkeys(row.algorithm for row in rows))
    levels = sorted({row.parallelism for row in rows})
    columns, lines = min(len(envs), _PANELS_PER_ROW), math.ceil(len(envs) / _PANELS_PER_ROW)
    with figure_file(path, 1.5 + 4 * columns, 1 + 3.4 * lines) as figure:
        for place, env in enumerate(envs, 1):
            axes = figure.add_subplot(lines, columns, place)
            handles = []
            for number, algorithm in enumerate(algorithms):
                own = [row for row in rows if (row.env, row.algorithm) == (env, algorithm)]
                nudge = 0.4 * ((number + 0.5) / len(algorithms) - 0.5)
                handles.append(
                    axes.errorbar(
                        [levels.index(row.parallelism) + nudge for row in own],
                        [row.mean for row in own],
                        [0 if row.high is None else row.high - row.mean for row in own],
                        marker="osD^vP"[number % 6],
                        markersize=4,
                        linewidth=1,
                    )
                )
            axes.set_xticks(range(len(levels)), map(str, levels))
            axes.set(
                title=printable(env),
                xlabel="simulations in flight",
                ylabel="score, with 95% interval",
            )
        figure.legend(
            handles,
            list(map(printable, algorithms)),
            loc="outside lower center",
            ncols=min(3, columns + 1),
        )


def plot_speedup(cells: Sequence[Cell], title: str, path: Path) -> None:
    pooled = [cell for cell in cells if cell.workers] or list(cells)
    with figure_file(path, 13, 4.2) as figure:
        figure.suptitle(printable(title))
        speed, busy, phases = figure.subplots(1, 3)
        for expanders in dict.fromkeys(cell.expansion_workers for cell in pooled):
            own = [cell for cell in pooled if cell.expansion_workers == expanders]
            workers = [cell.workers for cell in own]
            speed.plot(workers, [cell.speedup for cell in own], "o-", label=str(expanders))
            busy.plot(workers, [100 * cell.occupancy for cell in own], "o-")
        speed.legend(title="expansion workers")
        speed.set(ylabel="speed-up over inline", ylim=(0, None))
        busy.set(ylabel="their occupancy (%)", ylim=(0, 105))
        for axes in (speed, busy):
            axes.set(xlabel="simulation workers", xticks=sorted({c.workers for c in pooled}))
        _plot_phases(phases, max(pooled, key=lambda cell: cell.speedup))


def _plot_phases(axes: Any, cell: Cell) -> None:
    seconds = {
        "selection": cell.selection_seconds,
        "back-up": cell.backup_seconds,
        "messages": cell.communication_seconds,
    }
    seconds["other"] = max(0.0, (cell.master_seconds or 0.0) - sum(seconds.values()))
    axes.bar(list(seconds), [1e6 * value for value in seconds.values()])
    axes.set(ylabel="master's µs a simulation", xlabel="in the fastest setting")
