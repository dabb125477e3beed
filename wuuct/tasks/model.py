"""The environment, policy and settings that each worker gets a copy of."""

import copy
from collections.abc import Callable
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment
from wuuct.contracts.errors import InvalidEnvironmentError, PolicyError, WuuctError
from wuuct.contracts.pickling import Frozen, freeze, thaw
from wuuct.contracts.policy import Policy
from wuuct.tasks.runner import Runner

_REMEDY = "leave locks, files and connections out with __getstate__, and reopen them on first use"


class Model(NamedTuple):
    env: Environment
    policy: Policy
    config: SearchConfig
    make_runner: Callable[[Environment, Policy, SearchConfig], Runner] = Runner

    def pack(self) -> Frozen:
        try:
            return freeze(self)
        except WuuctError:
            raise
        except Exception as error:
            try:
                freeze(self.env)
            except Exception:
                raise self._not_copyable(error) from error
            raise PolicyError(
                f"{type(self.policy).__name__} cannot be sent to workers ({error}): {_REMEDY}"
            ) from error

    def local_runner(self) -> Runner:
        """A runner for this process, which never touches the caller's environment."""
        try:
            return self.make_runner(copy.deepcopy(self.env), self.policy, self.config)
        except WuuctError:
            raise
        except Exception as error:
            raise self._not_copyable(error) from error

    def _not_copyable(self, error: Exception) -> WuuctError:
        return InvalidEnvironmentError(
            f"{self.env.display_name()} cannot be copied for the workers ({error}): {_REMEDY}"
        )


def unpack_runner(packed: Frozen) -> Runner:
    model: Model = thaw(packed)
    return model.make_runner(model.env, model.policy, model.config)
