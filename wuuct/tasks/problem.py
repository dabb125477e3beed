"""The environment as every search sees it: who moves, the actions, a decision and the key.

Its steps are coroutines, so that one piece of code serves both kinds of environment. With a plain
one none of them suspends, and no event loop is needed.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from random import Random
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action, Environment, overrides, unwrapped
from wuuct.contracts.lines import Return, Trajectory
from wuuct.contracts.sampling import Drawn, Sampled, unboxed
from wuuct.errors import InvalidEnvironmentError
from wuuct.states.attributes import DeepCopy
from wuuct.states.generators import reseed_generators
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.identity import Comparison, hashable_key, identify
from wuuct.tasks.messages import Abandoned, Rules, Stop
from wuuct.tasks.rewards import Rewards, for_each_player
from wuuct.tasks.stepping import (
    NUMBER_THE_PLAYERS,
    SEQUENCES,
    any_answer,
    can_hold,
    checked_player,
    listed,
    other_count,
)
from wuuct.tasks.traits import UNCOUNTED, AssumptionViolated, Traits


class Route(NamedTuple):
    """How to reach a state."""

    snapshot: Frozen
    replay: tuple[tuple[Action, int], ...] = ()
    """The decisions from the snapshot on, each with the seed of its chance."""


def saved(env: Environment, deeply: bool) -> Frozen:
    if not deeply:
        return freeze(env.snapshot())
    has_own = overrides(env, "snapshot") or overrides(env, "restore")
    return DeepCopy(unwrapped(env), (env.snapshot(),) if has_own else ())


class Trace:
    """Decisions as they are made, in the columns of a `Trajectory`."""

    __slots__ = ("actions", "held", "movers", "rewards", "states")

    def __init__(self) -> None:
        self.actions: list[Action] = []
        self.rewards: list[Return] = []
        self.held: list[tuple[Return, ...]] = []
        self.states: list[Frozen] = []
        self.movers: list[int] = []  # Empty for one player.

    def line(self, whole: bool, end: tuple[Hashable, ...] = ()) -> Trajectory:
        actions, rewards = tuple(self.actions), tuple(self.rewards)
        return Trajectory(actions, rewards, whole, tuple(self.held), tuple(self.states), end)


class Problem:
    def __init__(self, env: Environment, traits: Traits, generators: Sequence[Any] = ()) -> None:
        self.env = env
        self.subject = unwrapped(env)
        """The user's own object, as policies must see it."""
        self.traits, self.awaits = traits, traits.awaits
        self.generators = generators
        """Those of the whole process that the environment or policy draws from."""
        self.takes_turns = overrides(env, "player")
        self.has_keys = overrides(env, "key") or not traits.copies_deeply
        """The default key would lack what pickle loses. Each state then counts as new."""
        self.stride = 1
        """Steps between two questions to `stop`."""
        self._rng: Random | None = None
        self.begin(Rules(), None, lambda: False)

    def begin(self, rules: Rules, seed: int | None, stop: Stop) -> None:
        """For a new task."""
        self.rules, self._seed, self.stop = rules, seed, stop
        self.steps = 0
        self.trace = Trace()
        self.held: tuple[Return, ...] = ()
        """With `rules.holds`, the plain rewards of the last decision's steps."""
        self._holds = rules.holds
        self.is_direct = not (
            self._holds or self.awaits or self.traits.players or rules.needs_one_player
        )
        """A decision is no more than a call of `step`, which a hot loop may make itself."""
        self._last: Action = None  # For errors to name.

    @property
    def rng(self) -> Random:
        """Seeded on first use, since seeding takes as long as a short task that draws nothing."""
        if self._rng is None or self._seed is not None:
            self._rng, self._seed = Random(self._seed), None
        return self._rng

    def use_generator(self, rng: Random) -> None:
        """The search's own, where it runs in this process."""
        self._rng, self._seed = rng, None

    async def start(self, route: Route) -> None:
        """Every simulation begins here."""
        self.restore(route.snapshot)
        for action, seed in route.replay:
            if self.traits.stochastic:
                self.seed_chance(seed)
            await self.replay(action)
        if route.replay:
            self.trace = Trace()

    async def replay(self, action: Action) -> None:
        """A decision whose answer is known already."""
        self._step(action) if self.is_direct else await self.play(action)

    def restore(self, snapshot: Frozen) -> None:
        self.env.restore(thaw(snapshot))

    def save(self) -> Frozen:
        return saved(self.env, self.traits.copies_deeply)

    def key(self) -> Hashable:
        return hashable_key(self.env) if self.has_keys else object()

    def end(self) -> tuple[Hashable, ...]:
        """As `Trajectory.end`. A user's key need not work where no search has had to ask for it."""
        try:
            return (self.key(),)
        except Exception:
            return (object(),)

    def identify(self, comparison: Comparison) -> tuple[Hashable, Hashable]:
        return identify(self.subject, comparison) if self.has_keys else (object(), None)

    def reseed(self) -> int:
        """Replace the snapshot's randomness, which is the live environment's future."""
        if not self.traits.stochastic:
            return 0
        self.seed_chance(seed := self.rng.getrandbits(32))
        return seed

    def seed_chance(self, seed: int) -> None:
        reseed_generators(self.generators, ~seed)
        self.env.reseed(seed)  # Last, since a `restore` that replays it counts on its seeds.

    def mover(self) -> int:
        if not self.takes_turns or (player := self.env.player()) == 0:
            return 0
        players = self.traits.players
        player = 1 if player == 1 else checked_player(self.env)
        if player >= players > 0:
            after = "" if self._last is None else f" after {unboxed(self._last)!r:.40}"
            raise InvalidEnvironmentError(
                f"{self.env.display_name()}.player() returned {player}{after}, but step() gives "
                f"{players} rewards: number the players by their place among those"
            )
        if self.rules.needs_one_player:
            raise AssumptionViolated(traits={"has_opponent": True})
        if player > 1 and not players:
            text = f"{self.env.display_name()}.player() returned {player}: {NUMBER_THE_PLAYERS}"
            raise AssumptionViolated(text, {"players": UNCOUNTED})
        return player

    def actions(self) -> Sequence[Action] | Sampled:
        """Empty at an end."""
        actions: Any = self.env.legal_actions()
        if type(actions) not in SEQUENCES:
            if isinstance(actions, Sampled) and not self.rules.needs_listed:
                return actions
            actions = listed(self.env, actions)
        return actions  # type: ignore[no-any-return]

    async def play(self, action: Action, mover: int | None = None) -> tuple[Return, float, bool]:
        """One decision: its reward, the discount of what follows, and whether it ends."""
        if mover is None:
            mover = self.mover() if self.takes_turns else 0
        if self._holds:
            reward, discount, over = await self._hold(action, mover)
        else:
            answer = await self.step(action) if self.awaits else self._step(action)
            (reward, over), discount = self.read(action, answer, mover), self.rules.discount
        if self.rules.wants_line:
            trace = self.trace
            trace.actions.append(action)
            trace.rewards.append(reward)
            if self.takes_turns or self.traits.players:
                trace.movers.append(mover)
            if self._holds:
                trace.held.append(self.held)
            if self.awaits:
                trace.states.append(self.save())
        return reward, discount, over

    def as_return(self, amount: float | tuple[float, ...], mover: int) -> Return:
        """From the mover's number, or a number for each player."""
        players = self.traits.players
        if isinstance(amount, tuple):
            if len(amount) == players:
                return Rewards(amount)
            if len(amount) > 1 or players or self.takes_turns:
                raise other_count(self.env, unboxed(self._last), amount, max(players, 1))
            return amount[0]
        if not (players and amount):
            return 0.0 - amount if mover else amount
        return for_each_player(amount, mover, players if players > 0 else max(3, mover + 1))

    async def step(self, action: Action) -> Any:
        """Of an environment that awaits, with limits and retries: see `workers/awaiting.py`."""
        raise NotImplementedError

    async def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Of a draw or the policy, which may await where steps do."""
        return function(*arguments)

    def require_a_step(self) -> None:
        """Before a draw, which may cost as much as the step that follows it."""

    async def _hold(self, action: Action, mover: int) -> tuple[Return, float, bool]:
        env, penalty = self.env, self.rules.life_penalty
        total, weight, paid = 0.0, 1.0, []
        for steps_left in reversed(range(self.rules.action_repeat)):
            lives = 0 if penalty is None else env.lives_left()
            answer = await self.step(action) if self.awaits else self._step(action)
            reward, over = self.read(action, answer, mover)
            paid.append(reward)
            if penalty is not None and env.lives_left() < lives:
                # Where each has a reward, one player's loss need not be another's gain.
                own = Rewards([0.0] * mover + [-penalty])
                cost = own if self.traits.players else self.as_return(-penalty, mover)
                reward, over = reward + cost, True
            total += weight * reward
            weight *= self.rules.discount
            if over or not steps_left or not can_hold(env, action, mover):
                break
        self.held = tuple(paid)
        return total, weight, over

    def _step(self, action: Action) -> Any:
        if not self.steps % self.stride and self.stop():
            raise Abandoned
        self.steps += 1
        return self.env.step(unboxed(action) if type(action) is Drawn else action)

    def read(self, action: Action, answer: Any, mover: int) -> tuple[Return, bool]:
        """A step's reward and whether it ends, from its answer. It raises if that is faulty."""
        self._last = action
        try:
            reward, over = answer
            reward = float(reward)
        except (TypeError, ValueError):
            reward = math.nan
        if reward - reward:  # It is a tuple, or not finite, or the answer is no pair.
            reward, over = any_answer(self.env, action, answer)
        elif not self.traits.players:
            return 0.0 - reward if mover else reward, bool(over)
        return self.as_return(reward, mover), bool(over)
