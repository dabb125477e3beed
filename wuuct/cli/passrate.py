"""`wuuct passrate`."""

import dataclasses
from functools import partial
from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

import wuuct
from wuuct.cli import options
from wuuct.cli.progress import progress_line
from wuuct.contracts.text import printable

app = typer.Typer(help="Predict the share of players who will pass a level.", rich_markup_mode=None)

FeaturesFile = Annotated[Path, typer.Argument(metavar="FEATURES", help="From `passrate features`.")]
RatesFile = Annotated[Path, typer.Argument(metavar="RATES", help="A CSV of the players' rates.")]
Extended = Annotated[bool, typer.Option("--extended", help="More features, and a logit link.")]
LevelColumn = Annotated[str | None, typer.Option(help="The CSV's column of level names.")]
RateColumn = Annotated[str | None, typer.Option(help="The CSV's column of rates.")]
Unit = Annotated[str | None, typer.Option(help="percent or fraction, for rates with no % sign.")]
Encoding = Annotated[str | None, typer.Option(help="The CSV's, if not Unicode or Windows-1252.")]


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
) -> None:
    """Let the bots play the levels. Repeat the command to resume, or to add levels."""
    from wuuct.passrate.collecting import named_factories  # It needs NumPy.

    env_options = options.parse_pairs("--option", option)
    factories = named_factories(levels, **env_options)
    if levels_from is not None:
        if len(levels) != 1:
            raise wuuct.ConfigError("--levels-from goes with exactly one ID")
        names = _rates(levels_from, level_column, rate_column, unit, encoding)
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
) -> None:
    """Fit the regression from the bots' plays to the players' rates."""
    if output.resolve() in (features.resolve(), rates.resolve()):
        raise wuuct.ConfigError("--output would overwrite an input: choose another name")
    real = _rates(rates, level_column, rate_column, unit, encoding)
    model = wuuct.passrate.fit(wuuct.passrate.Features.load(features), real, extended=extended)
    model.save(output)
    print(
        f"wrote {printable(str(output))}: {model.levels} levels, "
        f"90% interval ±{100 * model.margin:.1f} points"
    )


@app.command()
def predict(
    model: Annotated[Path, typer.Argument(help="From `passrate fit`.")],
    features: FeaturesFile,
    json: options.Json = False,
) -> None:
    """Predict each level's pass rate, with a 90% interval."""
    played = wuuct.passrate.Features.load(features)
    width = _width(played)
    for name, guess in wuuct.passrate.predict(
        wuuct.passrate.PassRateModel.load(model), played
    ).items():
        if json:
            print(dumps({"level": name, **dataclasses.asdict(guess)}))
        else:
            print(
                f"{printable(name):<{width}}{guess.rate:>6.0%}  "
                f"({guess.low:.0%} to {guess.high:.0%})"
            )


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
) -> None:
    """Cross-validate the regression, and compare each bot with the players."""
    real = _rates(rates, level_column, rate_column, unit, encoding)
    result = wuuct.passrate.evaluate(
        wuuct.passrate.Features.load(features), real, extended=extended
    )
    if plot is not None:
        result.plot(plot)
    if json:
        print(dumps(dataclasses.asdict(result)))
        return
    print(f"mean absolute error in points, cross-validated on {len(result.real)} levels")
    print(f"  regression         {100 * result.error:5.1f} ± {100 * result.standard_error:.1f}")
    print(f"  always the mean    {100 * result.error_of_mean:5.1f}")
    print(f"  always the median  {100 * result.error_of_median:5.1f}")
    print(f"within 20 points: {result.within_20_points:.1%}")
    for bot, test in result.bots.items():
        line = f"bot {bot} less players: {100 * test.difference:+.1f} points"
        if test.p_value is not None:
            line += f", effect size {test.effect_size:.2f}, paired t-test p = {test.p_value:.2g}"
        print(line)


def _rates(
    path: Path,
    level_column: str | None,
    rate_column: str | None,
    unit: str | None,
    encoding: str | None,
) -> dict[str, float]:
    return wuuct.passrate.read_rates(
        path, level_column=level_column, rate_column=rate_column, unit=unit, encoding=encoding
    )


def _width(played: "wuuct.passrate.Features") -> int:
    return max(map(len, ["level", *map(printable, played.levels)]))
