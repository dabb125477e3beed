"""Writing the report as one file that loads nothing."""

import base64
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import Template
from typing import Any

from wuuct.contracts.environment import Environment
from wuuct.errors import ConfigError
from wuuct.report.collector import Collector
from wuuct.support.files import atomic_path, require_writable

_HERE = Path(__file__).parent


@contextmanager
def reporting(path: Path, env: Environment) -> Iterator[Collector]:
    """An interrupt or an error keeps the moves made so far."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"--report takes an .html file, not {path}")
    require_writable(path)
    collector = Collector(env)
    try:
        yield collector
    finally:
        if collector.moves:
            with atomic_path(path) as draft:
                draft.write_text(page(collector.content()), encoding="utf-8", newline="\n")


def page(content: dict[str, Any]) -> str:
    script = (_HERE / "page.js").read_text(encoding="utf-8")
    return Template((_HERE / "page.html").read_text(encoding="utf-8")).substitute(
        # With no "<" in it, no text can end the element.
        data=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
