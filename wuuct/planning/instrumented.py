"""A planner for tools that measure the search itself."""

from collections.abc import Callable
from typing import Any

from wuuct.contracts.environment import Environment
from wuuct.planning.inquiry import Inquiry
from wuuct.planning.planner import Planner
from wuuct.tasks.model import Model
from wuuct.tasks.runner import Runner


class InstrumentedPlanner(Planner):
    def __init__(
        self,
        *arguments: Any,
        make_runner: Callable[..., Runner] = Runner,
        reports_guesses: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self._make_runner = make_runner
        self._has_warned = not reports_guesses

    def inquiry(self, env: Environment, env_steps: int, seed: int) -> Inquiry:
        """A search for the caller to advance and close."""
        return self._inquiry(env, self._budgeted(None, None, env_steps, seed), None)

    def _model(self) -> Model:
        return super()._model()._replace(make_runner=self._make_runner)
