"""A prior, a rollout policy and a value from one ONNX file."""

import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, BatchPolicy, Environment, Policy, PolicyError, Sampled, SearchConfig
from wuuct.extend import (
    Box,
    Prior,
    Value,
    any_actions,
    check_choice,
    check_number,
    distinct_actions,
)
from wuuct_policies import interface, metadata
from wuuct_policies.feeding import Feed
from wuuct_policies.metadata import Metadata
from wuuct_policies.outputs import (
    BY_ACTION,
    as_numbers,
    check_roles,
    continuous_roles,
    guessed,
    infer_roles,
    parse_roles,
)
from wuuct_policies.runtime import OnnxModel, Provider, parse_providers

logger = logging.getLogger("wuuct")

_ROLLOUT_STEPS_WITH_VALUE = 10
_RANDOM_SHARE_WITH_Q = 0.05

_Row = dict[str, list[float]]
"""One state's outputs, by role."""


class OnnxPolicy(BatchPolicy):
    """Runs an ONNX model with one input, masked to the legal actions.

    Args:
        path: The `.onnx` file.
        outputs: What each output is, where the file cannot tell: `"logits"`, `"probabilities"`,
            `"q"`, `"action"`, `"value"`, `"values"` or `"ignore"`, as a list or with commas.
        input_scale: Multiplies observations, for a model that expects pixels from 0 to 1.
        value_scale: Turns the model's value into the environment's reward. 0 drops the value.
        any_env: Accept one of our files that was made for an environment of another name.
        providers: ONNX Runtime's execution providers, in order. The default is the CPU.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | OnnxModel,
        *,
        outputs: str | Sequence[str] | None = None,
        input_scale: float = 1.0,
        value_scale: float | None = None,
        any_env: bool = False,
        providers: str | Sequence[Provider] | None = None,
    ) -> None:
        check_choice("any_env", any_env, (True, False))
        self._any_env = any_env
        self._input_scale = check_number("input_scale", input_scale, 0, above=True)
        self._given_scale = (
            None if value_scale is None else check_number("value_scale", value_scale, 0)
        )
        self._model = path if isinstance(path, OnnxModel) else OnnxModel.read(Path(path))
        if providers is not None:
            self._model.providers = parse_providers(providers)
        self._name = self._model.name
        described = self._model.session.get_modelmeta().custom_metadata_map.get(metadata.KEY)
        self._metadata = own = described and Metadata.from_json(described, self._name)
        self._given_roles = parse_roles(outputs) if outputs else own.outputs if own else None
        self._feed: Feed | None = None
        self._last: tuple[bytes, _Row] | None = None
        self._has_warned = False

    def recommended_config(self, env: Environment) -> SearchConfig:
        config, own = Policy.recommended_config(self, env), self._metadata
        if not own:
            return config
        config = config.replace(auto=())  # The file knows what it was trained for.
        if self._usable_scale(env):
            steps = min(config.rollout_steps, _ROLLOUT_STEPS_WITH_VALUE)
            config = config.replace(rollout_steps=steps)
        if config.backup == "mean":
            config = config.replace(selection="puct")  # With best returns it measured worse.
        learned_with = {"discount": own.discount, "action_repeat": own.action_repeat}
        return config.replace(**{**own.search, **learned_with})

    def prepare(self, env: Environment, config: SearchConfig) -> None:
        self._fit(env)
        own = self._metadata
        has_value = self._value_role is not None
        if has_value and not self._value_scale and self._given_scale is None:
            logger.warning(
                "The value of %s is not used: it %s learned on clipped rewards, and search adds "
                "raw ones. Set the option value_scale to use it, or to 0 to silence this.",
                self._name,
                "was" if own else "was probably",
            )
        if own and self._value_scale and not math.isclose(own.discount, config.discount):
            raise PolicyError(
                f"the value of {self._name} expects discount={own.discount:g}, and found "
                f"{config.discount:g}: search with that discount, or set the option value_scale=0"
            )
        if own and own.action_repeat != config.action_repeat:
            logger.warning(
                "%s learned with action_repeat=%d, and the search has %d.",
                self._name,
                own.action_repeat,
                config.action_repeat,
            )

    def encode(self, env: Environment) -> tuple[NDArray[Any], int]:
        if self._feed is None:
            self._fit(env)
        mover = env.player() if self._value_role == "values" else 0
        return interface.read(env, self._observation).copy(), mover

    def evaluate(
        self, states: Sequence[Any], actions: Sequence[Sequence[Action]]
    ) -> list[tuple[Prior, Value]]:
        if self._takes_many:
            rows = self._rows(np.array([observation for observation, _ in states]))
        else:
            rows = [self._rows(observation[None])[0] for observation, _ in states]
        return [
            (self._weights(row, legal), self._value(row, legal, mover))
            for row, legal, (_, mover) in zip(rows, actions, states, strict=True)
        ]

    def prior(self, env: Environment, actions: Sequence[Action]) -> list[float] | None:
        if self._feed is None:
            self._fit(env)
        return self._weights(self._row(env), actions) if self._prior_role else None

    def rollout_action(self, env: Environment, actions: Sequence[Action], rng: Random) -> Action:
        if isinstance(actions, Box):
            return self._continuous_action(env, actions, rng)
        if isinstance(actions, Sampled):
            return actions.draw(rng)
        weights = self.prior(env, actions)
        if weights is None or not any(weights):
            return rng.choice(actions)
        if self._prior_role != "q":
            return rng.choices(actions, weights)[0]
        # Q-values have no temperature of their own.
        if rng.random() < _RANDOM_SHARE_WITH_Q:
            return rng.choice(actions)
        return actions[weights.index(1.0)]

    def value(self, env: Environment) -> Any:
        if self._feed is None:
            self._fit(env)
        if not (self._value_scale and (role := self._value_role)):
            return None
        if role == "q" and isinstance(any_actions(env), Sampled):
            return None
        legal = distinct_actions(env) if role == "q" else ()
        return self._value(self._row(env), legal, env.player() if role == "values" else 0)

    def __wuuct_lacks__(self) -> set[str]:
        """Once it is prepared. A subclass may make up for what the file lacks."""
        if self._feed is None or type(self) is not OnnxPolicy:
            return set()
        has = {"prior": self._prior_role, "value": self._value_role and self._value_scale}
        return {name for name, is_there in has.items() if not is_there}

    def __wuuct_identity__(self) -> dict[str, Any]:
        options = self._given_roles, self._input_scale, self._given_scale
        return {"files": self._model.files(), "options": options}

    def _continuous_action(self, env: Environment, box: Box, rng: Random) -> Action:
        if self._feed is None:
            self._fit(env)
        if "action" not in self._roles:
            return box.draw(rng)
        return box.fit(np.reshape(self._row(env)["action"], box.low.shape))

    def _weights(self, row: _Row, actions: Sequence[Action]) -> list[float] | None:
        if self._prior_role is None:
            return None
        numbers = self._by_action(row, actions)
        if self._prior_role in ("probabilities", "action"):
            return numbers
        top = max(numbers)
        return None if top == -math.inf else [math.exp(number - top) for number in numbers]

    def _value(self, row: _Row, actions: Sequence[Action], mover: int) -> Value:
        scale, role = self._value_scale, self._value_role
        if not (scale and role):
            return None
        if role == "values":  # The mover's comes first.
            return tuple([scale * each for each in row[role][-mover:] + row[role][:-mover]])
        return scale * (
            max(self._by_action(row, actions) or [0.0]) if role == "q" else row[role][0]
        )

    def _by_action(self, row: _Row, actions: Sequence[Action]) -> list[float]:
        """The prior output's number for each action. One that the model lacks gets no weight."""
        assert self._prior_role is not None
        role, numbers = self._prior_role, row[self._prior_role]
        known = self._places
        places = [known[each] if each in known else self._place(each) for each in actions]
        if role == "action":
            if not 0 <= numbers[0] < len(self._labels):
                raise PolicyError(
                    f"expected an action below {len(self._labels)} from {self._name}, and found "
                    f"{numbers[0]:g}: use a model made for this environment's actions"
                )
            return [float(place == numbers[0]) for place in places]
        missing = 0.0 if role == "probabilities" else -math.inf
        return [missing if place is None else numbers[place] for place in places]

    def _place(self, action: Action) -> int | None:
        if (place := self._labels.get(interface.label(action))) is not None:
            self._places[action] = place
        return place

    def _row(self, env: Environment) -> _Row:
        observation = interface.read(env, self._observation)
        # An expansion asks three times about one state.
        seen, last = observation.tobytes(), self._last
        if last is None or last[0] != seen:
            last = self._last = seen, self._rows(observation[None])[0]
        return last[1]

    def _rows(self, observations: NDArray[Any]) -> list[_Row]:
        rows: list[_Row] = [{} for _ in range(len(observations))]
        for role, output in zip(self._roles, self._run(observations), strict=True):
            if role == "ignore":
                continue
            for row, numbers in zip(rows, output.reshape(len(rows), -1).tolist(), strict=True):
                if not sum(numbers) < math.inf:
                    raise PolicyError(
                        f"expected finite numbers for {role} from {self._name}, and found {numbers}"
                    )
                row[role] = numbers
        return rows

    def _run(self, observations: NDArray[Any]) -> list[NDArray[Any]]:
        assert self._feed is not None
        inputs = self._feed(observations)
        try:
            outputs = self._model.session.run(None, inputs)
        except Exception as error:
            raise PolicyError(
                f"{self._name} fails on an input of shape {list(self._feed.shape)}: "
                + " ".join(str(error).split())
            ) from error
        return [as_numbers(output, self._labels, self._name) for output in outputs]

    def _answers_alike_in_a_batch(self, sample: NDArray[Any]) -> bool:
        """A batch axis may be fixed, or the graph may mix the states along it."""
        assert self._feed is not None
        states = self._feed.one_hot
        other = np.full_like(sample, states[sample.item() == states[0]] if states else 0)
        try:
            alone = [self._rows(each[None])[0] for each in (sample, other)]
            together = self._rows(np.array([sample, other]))
            return all(
                np.allclose(one[role], two[role], rtol=1e-3, atol=1e-3)
                and len(one[role]) == len(two[role])
                for one, two in zip(alone, together, strict=True)
                for role in one
            )
        except (PolicyError, ValueError):
            return False

    def _fit(self, env: Environment) -> None:
        """Match the model's input and outputs to the environment, or say why they do not fit."""
        session, own = self._model.session, self._metadata
        inputs = session.get_inputs()
        if len(inputs) != 1:
            raise PolicyError(f"expected one input in {self._name}, and found {len(inputs)}")
        if own:
            self._check_metadata(env, own)
            self._observation, labels = own.observation, own.actions
        else:
            takes_ram = hasattr(env, "ram") and inputs[0].shape[-1:] == [128]
            self._observation = "ram" if takes_ram else "observe"
        with interface.under_way(env) as running:
            sample, legal = interface.read(running, self._observation), any_actions(running)
        size = legal.low.size if isinstance(legal, Box) and not own else None
        if not own:
            has_none = size or (isinstance(legal, Sampled) and env.all_actions() is None)
            labels = [] if has_none else list(map(interface.label, interface.action_list(env)))
        if own and list(sample.shape) != own.observation_shape:
            raise self._mismatch("observation shape", own.observation_shape, list(sample.shape))
        self._labels = {label: place for place, label in enumerate(labels)}
        self._places: dict[Action, int] = {}
        states = interface.states(env)
        self._feed = Feed.fit(inputs[0], sample, states, self._input_scale, self._name)
        try:
            self._assign_roles(self._run(sample[None]), size)
        except BaseException:
            self._feed = None
            raise
        self._takes_many = self._answers_alike_in_a_batch(sample)
        self._value_scale = self._usable_scale(env)
        self._last = None

    def _assign_roles(self, samples: list[NDArray[Any]], size: int | None) -> None:
        """`size` is that of a continuous action."""
        names = [output.name for output in self._model.session.get_outputs()]
        if size:
            roles = continuous_roles(self._given_roles, names, samples, size, self._name)
        else:
            roles = self._given_roles or infer_roles(names, samples, self._name)
            check_roles(roles, samples, len(self._labels), self._name)
        if not (self._given_roles or self._has_warned) and (
            guesses := guessed(names, samples, roles)
        ):
            self._has_warned = True
            logger.warning(
                "%s does not say what its outputs are, so wuuct took %s. "
                "Confirm or correct that with the option outputs=%r.",
                self._name,
                " and ".join(guesses),
                ",".join(roles),
            )
        self._roles = roles
        self._prior_role = next((r for r in roles if r in (*BY_ACTION, "action")), None)
        self._value_role = next((r for r in ("value", "values", "q") if r in roles), None)

    def _check_metadata(self, env: Environment, own: Metadata) -> None:
        if own.env != interface.env_name(env) and not self._any_env:
            raise PolicyError(
                f"{self._name} expects the environment {own.env}, and found {env.display_name()}: "
                "set the option any_env=True if they observe and act alike"
            )
        if own.observation == "ram" and not hasattr(env, "ram"):
            raise self._mismatch("observation", "an Atari game's RAM", env.display_name())
        if own.frames_per_step != (frames := interface.frames_per_step(env)):
            raise self._mismatch("frames per step", own.frames_per_step, frames)
        declared = env.all_actions()
        if declared is not None and (found := list(map(interface.label, declared))) != own.actions:
            raise self._mismatch("actions", own.actions, found)

    def _mismatch(self, what: str, expected: object, found: object) -> PolicyError:
        return PolicyError(
            f"{self._name} expects the {what} {expected!s:.80}, and found {found!s:.80}: "
            "make the environment with the options of training"
        )

    def _usable_scale(self, env: Environment) -> float:
        """0 where the value is in a unit that cannot be turned into the environment's reward."""
        own = self._metadata
        scale = own.reward_scale if own else 1.0
        if self._given_scale is not None:
            return scale * self._given_scale
        clipped = own.rewards_clipped if own else interface.is_atari(env)
        return 0.0 if clipped else scale
