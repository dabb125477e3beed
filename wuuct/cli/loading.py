"""From the shared flags to an environment and its policy."""

from contextlib import ExitStack

import wuuct
from wuuct.cli.options import parse_pairs
from wuuct.plugins import load_policy


def open_env(stack: ExitStack, id: str, options: list[str] | None, seed: int) -> wuuct.Environment:
    """At the start of an episode, and closed with the stack."""
    env = wuuct.make(id, **parse_pairs("--option", options))
    stack.callback(env.close)
    env.reset(seed)
    return env


def open_policy(name: str | None, options: list[str] | None) -> wuuct.Policy:
    return load_policy(name, **parse_pairs("--policy-option", options))
