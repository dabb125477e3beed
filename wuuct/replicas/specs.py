"""What a worker must know, beside a snapshot, to simulate the problem of one search."""

from inspect import ismodule
from typing import Any, NamedTuple

from wuuct.contracts.adapter import declared, left_out_of_snapshots
from wuuct.contracts.environment import Environment
from wuuct.states.imprints import Imprint, Path, leaves
from wuuct.states.surroundings import Surroundings
from wuuct.states.transport import Frozen
from wuuct.tasks.traits import Traits

PAYLOADS_KEPT = 16
"""By each worker, the last used. The planner keeps count, and does not send those again."""


class Payload(NamedTuple):
    number: int
    content: Any
    """None where the worker has it already."""


class Expectation(NamedTuple):
    """What has changed in the live environment since the copy was made. `restore` must do it."""

    snapshot: Frozen
    imprints: dict[Path, Imprint | None]


class CopySpec(NamedTuple):
    traits: Traits = Traits()
    env: Payload | None = None
    """To simulate instead of the planner's own."""
    data: Payload | None = None
    """The variables of the environment's modules and classes."""
    expectation: Expectation | None = None

    def payloads(self) -> list[Payload]:
        return [payload for payload in (self.env, self.data) if payload is not None]

    def without(self, numbers: set[int]) -> "CopySpec":
        """Less the contents of these payloads."""
        env, data = (
            Payload(payload.number, None) if payload and payload.number in numbers else payload
            for payload in (self.env, self.data)
        )
        return CopySpec(self.traits, env, data, self.expectation)


def left_out(env: Environment) -> dict[Path, Any]:
    return leaves(left_out_of_snapshots(env), {id(env)})


def generators_around(env: Environment, surroundings: Surroundings) -> list[Any]:
    """An adapter looks after its own spaces."""
    return surroundings.generators(env.stochastic and not declared(env).watches_own_generators)


def surroundings_of(env: Environment, by_name_only: bool = False) -> Surroundings:
    parts = left_out_of_snapshots(env) or getattr(env, "__dict__", {})
    owners = [type(env), *(part for part in parts.values() if isinstance(part, type))]
    held = leaves(parts, {id(env)}).values()
    code = [each for each in held if callable(each) or ismodule(each)]
    return Surroundings(owners, code, by_name_only)
