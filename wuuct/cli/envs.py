"""`wuuct envs`."""

from typing import Annotated

import typer

import wuuct
from wuuct.contracts.text import printable
from wuuct.contracts.validation import suggest


def envs(
    containing: Annotated[str, typer.Argument(help="Show only the ids with this text.")] = "",
) -> None:
    """List the environments' ids."""
    known = wuuct.env_ids()
    found = [id for id in known if containing.lower() in id.lower()]
    if not found:
        raise wuuct.RegistryError(f"no id contains {containing!r}.{suggest(containing, known)}")
    print("\n".join(map(printable, found)))
