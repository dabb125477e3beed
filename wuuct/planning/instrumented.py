"""A planner for tools that measure the search itself."""

from collections.abc import Callable
from typing import Any

from wuuct.contracts.environment import Environment
from wuuct.planning.call import SearchCall
from wuuct.planning.planner import Planner
from wuuct.replicas.model import Model
from wuuct.tasks.simulator import Simulator


class InstrumentedPlanner(Planner):
    def __init__(
        self,
        *arguments: Any,
        make_simulator: Callable[..., Simulator] = Simulator,
        reports_guesses: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self._make_simulator = make_simulator
        if not reports_guesses:
            self._warned_of.add("guess")

    def call(self, env: Environment, env_steps: int, seed: int) -> SearchCall:
        """A search for the caller to advance and close."""
        config, backend = self._budgeted(None, None, env_steps, seed), self._backend
        return self._call(env, config, None, (), backend.workers, backend.tracker)

    def _model(self) -> Model:
        return super()._model()._replace(make_simulator=self._make_simulator)
