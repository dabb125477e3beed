"""`wuuct tap`. It stands outside the game's package, which is slow to import."""

from pathlib import Path
from typing import Annotated

import typer

from wuuct import ConfigError
from wuuct.extend import atomic_path, options

tap = typer.Typer(help="Levels of the tap game.", rich_markup_mode=None)


@tap.command()
def generate(
    folder: Annotated[Path, typer.Argument(help="Where level-01.toml and the rest go.")],
    count: Annotated[int, typer.Option(min=1, max=10_000, help="Levels, from easy to hard.")] = 30,
    seed: options.Seed = 0,
    difficulty: Annotated[
        float | None, typer.Option(min=0, max=1, help="One for all levels.")
    ] = None,
) -> None:
    """Write generated levels. No file is overwritten."""
    from wuuct_envs.tap.generator import generate_level
    from wuuct_envs.tap.level_file import level_text

    digits = max(2, len(str(count)))
    paths = [folder / f"level-{number:0{digits}}.toml" for number in range(1, count + 1)]
    if taken := [path for path in paths if path.exists()]:
        raise ConfigError(f"{taken[0]} exists: choose an empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    for index, path in enumerate(paths):
        rising = index / (count - 1) if count > 1 else 0.5
        level = generate_level(seed + index, rising if difficulty is None else difficulty)
        with atomic_path(path) as draft:
            draft.write_text(level_text(level), encoding="utf-8")
    print(f"wrote {count} levels")
