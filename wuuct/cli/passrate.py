"""`wuuct passrate`."""

import dataclasses
import logging
import sys
from functools import partial
from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.progress import progress_line
from wuuct.contracts.text import printable
from wuuct.support.files import require_writable

logger = logging.getLogger("wuuct")
app = typer.Typer(help="Predict the share of players who will pass a level.", rich_markup_mode=None)

FeaturesFile = Annotated[Path, typer.Argument(metavar="FEATURES", help="From `passrate features`.")]
RatesFile = Annotated[Path, typer.Argument(metavar="RATES", help="The players' CSV or .xlsx file.")]
Extended = Annotated[
    bool, typer.Option("--extended", help="Measures for hard levels, and a regularised fit.")
]
LevelColumn = Annotated[str | None, typer.Option(help="The column of level names.")]
RateColumn = Annotated[str | None, typer.Option(help="The column of pass rates, or of passes.")]
FailColumn = Annotated[str | None, typer.Option(help="The column of fail rates, or of fails.")]
AttemptsColumn = Annotated[str | None, typer.Option(help="The column of attempts.")]
GroupColumn = Annotated[str | None, typer.Option(help="Levels that agree in it share a fold.")]
Unit = Annotated[
    str | None, typer.Option(help="percent, fraction or count, for numbers with no % sign.")
]
Encoding = Annotated[str | None, typer.Option(help="The CSV's, if not Unicode or Windows-1252.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's, if several hold tables.")]


@app.command()
def features(
    levels: Annotated[list[str], typer.Argument(metavar="ID...", help="Ids or level files.")],
    output: options.Output,
    levels_from: Annotated[
        Path | None,
        typer.Option(metavar="RATES", help="Make one ID for each row, with the option level=NAME."),
    ] = None,
    bot: Annotated[
        list[int] | None,
        typer.Option(min=0, help="A bot's simulations; 0 plays at random. Default: 10 and 100."),
    ] = None,
    plays: Annotated[
        int | None, typer.Option(min=1, help="For each bot and level. Default: 20.")
    ] = None,
    max_depth: Annotated[
        int | None, typer.Option(min=1, help="Of the bots' trees. Default: 10.")
    ] = None,
    max_width: Annotated[
        int | None, typer.Option(min=1, help="Of the bots' trees. Default: 5.")
    ] = None,
    max_moves: options.MaxMoves = None,
    option: options.EnvOptions = None,
    policy: options.PolicyName = None,
    workers: options.WorkerCount = None,
    seed: options.Seed = 0,
    level_column: LevelColumn = None,
    rate_column: RateColumn = None,
    unit: Unit = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    extended: Extended = False,
) -> None:
    """Let the bots play the levels. Repeat the command to resume, or to add levels."""
    from wuuct.passrate.collecting import named_factories  # They need NumPy.
    from wuuct.passrate.rates import read_levels

    env_options = options.parse_pairs("--option", option)
    factories = named_factories(levels, **env_options)
    if levels_from is not None:
        if len(levels) != 1:
            raise wuuct.ConfigError("--levels-from goes with exactly one ID")
        names, reading = read_levels(levels_from, level_column, encoding, sheet, rate_column)
        print(printable(reading))
        factories = {
            name: partial(wuuct.make, levels[0], level=name, **env_options) for name in names
        }
    given: dict[str, Any] = {
        "simulations": bot,
        "max_depth": max_depth,
        "max_width": max_width,
        "plays": plays,
        "max_moves": max_moves,
    }
    bots = wuuct.passrate.Bots(seed=seed, **{name: value for name, value in given.items() if value})
    with progress_line("playing", len(factories) * bots.plays, log_seconds=30) as show:
        played = wuuct.passrate.features(
            factories,
            output,
            bots=bots,
            policy=policy,
            workers=workers,
            extended=extended,
            progress=lambda done, total: show(done, f"{done:,} of {total:,} plays a bot"),
        )
    width = _width(played)
    print(f"{'level':<{width}}" + "".join(f"{f'bot {n}':>9}" for n in bots.simulations))
    for name in played.levels:
        rates = "".join(f"{played.pass_rate(name, n):>9.0%}" for n in bots.simulations)
        print(f"{printable(name):<{width}}{rates}")


@app.command()
def fit(
    features: FeaturesFile,
    rates: RatesFile,
    output: options.Output,
    extended: Extended = False,
    level_column: LevelColumn = None,
    rate_column: RateColumn = None,
    unit: Unit = None,
    encoding: Encoding = None,
    fail_column: FailColumn = None,
    attempts_column: AttemptsColumn = None,
    group_column: GroupColumn = None,
    sheet: Sheet = None,
) -> None:
    """Fit the regression from the bots' plays to the players' rates."""
    _require_new([output], features, rates)
    real = wuuct.passrate.read_rates(
        rates,
        level_column=level_column,
        rate_column=rate_column,
        unit=unit,
        encoding=encoding,
        fail_column=fail_column,
        attempts_column=attempts_column,
        group_column=group_column,
        sheet=sheet,
    )
    print(printable(real.reading))
    model = wuuct.passrate.fit(_load(features, extended), real, extended=extended)
    model.save(output)
    print(
        f"wrote {printable(str(output))}: {model.levels} levels, "
        f"90% interval ±{100 * model.margin:.1f} points over all"
    )


@app.command()
def predict(
    model: Annotated[Path, typer.Argument(help="From `passrate fit`.")],
    features: FeaturesFile,
    json: options.Json = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where the result goes.")
    ] = None,
    report: options.Report = None,
) -> None:
    """Predict each level's pass rate, with a 90% interval. --output writes CSV."""
    from wuuct.passrate.page import write_page
    from wuuct.passrate.sheet_output import write_csv

    _require_new([output, report], model, features)
    _require_suffix("--output", output, ".csv")
    _require_suffix("--report", report, ".html", ".htm")
    played, fitted = (
        wuuct.passrate.Features.load(features),
        wuuct.passrate.PassRateModel.load(model),
    )
    guesses, width = wuuct.passrate.predict(fitted, played), _width(played)
    if output is not None:
        write_csv(output, guesses)
    if report is not None:
        summary = f"{len(guesses):,} levels, by a model that was fitted on {fitted.levels:,}."
        write_page(report, guesses, None, [summary])
    for name, guess in guesses.items():
        if json:
            print(dumps({"level": name, **dataclasses.asdict(guess)}))
        else:
            interval = f"({guess.low:.0%} to {guess.high:.0%})"
            remark = "  unlike any fitted level" * guess.unusual
            print(f"{printable(name):<{width}}{guess.rate:>6.0%}  {interval}{remark}")


@app.command()
def evaluate(
    features: FeaturesFile,
    rates: RatesFile,
    extended: Extended = False,
    plot: options.Plot = None,
    json: options.Json = False,
    level_column: LevelColumn = None,
    rate_column: RateColumn = None,
    unit: Unit = None,
    encoding: Encoding = None,
    fail_column: FailColumn = None,
    attempts_column: AttemptsColumn = None,
    group_column: GroupColumn = None,
    sheet: Sheet = None,
    report: options.Report = None,
) -> None:
    """Cross-validate the regression, and compare each bot with the players."""
    from wuuct.passrate.page import write_page

    _require_new([plot, report], features, rates)
    _require_suffix("--report", report, ".html", ".htm")
    real = wuuct.passrate.read_rates(
        rates,
        level_column=level_column,
        rate_column=rate_column,
        unit=unit,
        encoding=encoding,
        fail_column=fail_column,
        attempts_column=attempts_column,
        group_column=group_column,
        sheet=sheet,
    )
    print(printable(real.reading), file=sys.stderr if json else sys.stdout)
    result = wuuct.passrate.evaluate(_load(features, extended), real, extended=extended)
    if plot is not None:
        result.plot(plot)
    if report is not None:
        summary = [
            f"{len(result.real):,} levels, each predicted by a model that has not seen it.",
            f"The mean error is {100 * result.error:.1f} points, against "
            f"{100 * result.error_of_mean:.1f} for always predicting the mean. On the hardest "
            f"fifth it is {100 * (result.hardest_error or 0):.1f}.",
            f"The {_coverage(result)}.",
        ]
        write_page(report, result.predictions, result.real, summary)
    if json:
        print(dumps(dataclasses.asdict(result)))
    else:
        _print_evaluation(result)


def _print_evaluation(result: "wuuct.passrate.Evaluation") -> None:
    print(f"mean absolute error in points, cross-validated on {len(result.real)} levels")
    print(f"  regression         {100 * result.error:5.1f} ± {100 * result.standard_error:.1f}")
    print(f"    hardest fifth    {100 * (result.hardest_error or 0):5.1f}")
    print(f"  always the mean    {100 * result.error_of_mean:5.1f}")
    print(f"  always the median  {100 * result.error_of_median:5.1f}")
    print(f"within 20 points: {result.within_20_points:.1%}")
    print(_coverage(result))
    for bot, test in result.bots.items():
        line = f"bot {bot} less players: {100 * test.difference:+.1f} points"
        if test.p_value is not None:
            line += f", effect size {test.effect_size:.2f}, paired t-test p = {test.p_value:.2g}"
        print(line)


def _coverage(result: "wuuct.passrate.Evaluation") -> str:
    return (
        f"90% intervals hold {result.coverage:.1%} of the levels, "
        f"and {result.hardest_coverage:.1%} of the hardest fifth"
    )


def _load(path: Path, extended: bool) -> "wuuct.passrate.Features":
    played = wuuct.passrate.Features.load(path)
    if played.measures and not extended:
        logger.warning("%s has measures for hard levels: give --extended to use them.", path)
    elif extended and not played.measures:
        logger.warning("%s has no measures for hard levels: give --extended to `features`.", path)
    return played


def _require_new(outputs: list[Path | None], *inputs: Path) -> None:
    for output in filter(None, outputs):
        if output.resolve() in [each.resolve() for each in inputs]:
            raise wuuct.ConfigError(f"{output} would overwrite an input: choose another name")
        require_writable(output)


def _require_suffix(flag: str, path: Path | None, *suffixes: str) -> None:
    if path is not None and path.suffix.lower() not in suffixes:
        raise wuuct.ConfigError(f"{flag} takes a {suffixes[0]} file, not {path}")


def _width(played: "wuuct.passrate.Features") -> int:
    return max(map(len, ["level", *map(printable, played.levels)]))
