"""Writing a Matplotlib figure to a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wuuct.errors import ConfigError, import_extra
from wuuct.support.files import atomic_path, require_writable


def require_plottable(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ConfigError(f"a plot must end in .png, .svg or .pdf, not {path}")
    require_writable(path)
    import_extra("matplotlib", "analysis")


@contextmanager
def figure_file(path: Path, width: float, height: float) -> Iterator[Any]:
    """A figure of this many inches, saved when the block ends."""
    require_plottable(path)
    # Labels hold users' names, in which a dollar sign is not mathematics.
    with import_extra("matplotlib", "analysis").rc_context({"text.parse_math": False}):
        figures = import_extra("matplotlib.figure", "analysis")
        figure = figures.Figure((width, height), layout="constrained")
        yield figure
        with atomic_path(path) as draft:
            figure.savefig(draft, dpi=110)
