"""The command's root: its subcommands, and errors as one line."""

import io
import logging
import os
import sys
import traceback
from collections.abc import Callable
from typing import Annotated

import typer

import wuuct
from wuuct.cli.bench import bench
from wuuct.cli.check import check
from wuuct.cli.compare import compare
from wuuct.cli.envs import envs
from wuuct.cli.play import play
from wuuct.cli.solve import solve
from wuuct.contracts.text import printable
from wuuct.plugins import entry_points, load_entry

_BUILT_IN: dict[str, Callable[..., None]] = {
    "play": play,
    "solve": solve,
    "envs": envs,
    "check": check,
    "compare": compare,
    "bench": bench,
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wuuct {wuuct.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Parallel Monte Carlo Tree Search (WU-UCT) for any Python simulator."""


def build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name, function in _BUILT_IN.items():
        app.command(name)(function)
    if arguments[0] in _BUILT_IN:
        return app
    for name, entries in entry_points("wuuct.commands").items():
        try:
            command = load_entry(entries)
        except wuuct.WuuctError as error:
            if name == arguments[0]:
                raise
            logging.getLogger("wuuct").warning("%s", error)
            continue
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


class _AsText(logging.Formatter):
    """Warnings, ours and those of libraries, may quote users' names."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(map(printable, super().format(record).rstrip().split("\n")))


def main() -> None:
    (handler := logging.StreamHandler()).setFormatter(_AsText("wuuct: %(message)s"))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the locale.
    # `package.module:Factory` looks here too, as it does under `python -m wuuct`.
    sys.path.append(os.getcwd())
    arguments = sys.argv[1:] or ["--help"]
    try:
        status = build_app(arguments)(arguments, prog_name="wuuct", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except BrokenPipeError:
        status = 141
    except Exception as error:
        if os.environ.get("WUUCT_TRACEBACK"):
            traceback.print_exc()
        print(f"wuuct: {printable(_one_line(error))}", file=sys.stderr)
        status = getattr(error, "exit_code", 1)
    sys.exit(status)


def _one_line(error: Exception) -> str:
    if hasattr(error, "format_message"):  # The argument parser's.
        return " ".join(error.format_message().split())
    line = str(error).partition("\n")[0]
    if isinstance(error, wuuct.WuuctError) and not isinstance(error, wuuct.SimulationError):
        return line
    if not isinstance(error, wuuct.WuuctError):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        line = f"{type(error).__name__}: {line} ({frame.filename}, line {frame.lineno})"
    return f"{line}. Set WUUCT_TRACEBACK=1 for the traceback."
