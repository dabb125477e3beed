"""`SearchResult.top`: a search's best lines, put together only when they are asked for."""

import sys
from collections.abc import Iterator, Mapping
from itertools import islice

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Trajectory, is_tie
from wuuct.contracts.results import Line
from wuuct.contracts.sampling import unboxed
from wuuct.engine.strategy import Choice, Strategy
from wuuct.replicas.guarding import with_live_objects
from wuuct.states.transport import thaw
from wuuct.tree.lines import Scored, TopLines, offer_states, stands


class Top:
    """It keeps no reference to the strategy, which would keep all that the search had."""

    def __init__(
        self, strategy: Strategy, choice: Choice, live_actions: Mapping[Action, Action]
    ) -> None:
        self._tree, self._plan, self._choice = strategy.tree, strategy.plan, choice
        self._found = list(strategy.top.by_end.values())
        self._by_root_action = strategy.by_root_action()
        self._live_actions = live_actions

    def __call__(self, count: int) -> tuple[Line, ...]:
        choices = self._by_end() if self._plan.keeps_lines else self._by_first_action()
        best = list(islice(choices, min(count, sys.maxsize))) or [self._choice]
        return tuple(public_line(choice, self._live_actions) for choice in best)

    def _by_first_action(self) -> Iterator[Choice]:
        yield self._choice
        first = {self._choice.actions[0]}
        yield from (each for each in self._by_root_action() if each.actions[0] not in first)

    def _by_end(self) -> Iterator[Choice]:
        top, choice, awaits = TopLines(), self._choice, self._plan.facts.traits.awaits
        for entry in self._found:
            top.offer(entry)
        offer_states(top, self._tree, choice.stops_from, awaits)
        if (line := choice.line) and line.whole:
            top, choice = self._with_whole_choice(top, line)
        entries, seen = sorted(top.by_end.values(), key=lambda entry: -entry.worth), set()
        if choice.is_whole and self._plan.strategy != "expected improvement":  # It stops at will.
            entries = [each for each in entries if each.line.whole]
        elif self._plan.strategy in ("mcts", "frontier"):
            entries = [each for each in entries if each.line.whole or stands(self._tree, each.line)]
        if self._plan.config.final_choice == "line" or choice.is_hint:
            # What promises more than the chosen line is an estimate that search did not trust.
            same = [each for each in entries if each.line.step_actions == choice.actions]
            best = same[0].worth if same else choice.value
            entries = [each for each in entries if each.worth < best or is_tie(each.worth, best)]
            end = choice.end or (same[0].line.end if same else ())
            # Where it stops short in a state that has no key, any other may stop there too.
            entries = [e for e in entries if e.line.end != end and (end or e.line.whole)]
            seen.add(choice.actions)
            yield choice
        for entry in entries:
            if (other := Choice.of(entry.line, entry.worth)).actions not in seen:
                seen.add(other.actions)
                yield other

    def _with_whole_choice(self, found: TopLines, line: Trajectory) -> tuple[TopLines, Choice]:
        """If its end has no key, any other end may be the same."""
        entries, top = found.by_end.values(), TopLines()
        same = (each.line.end for each in entries if each.line.actions == line.actions)
        end, worth = line.end or next(same, ()), line.discounted(self._plan.config.discount)
        top.offer(Scored(line._replace(end=end or (object(),)), worth))
        for entry in entries:
            if end or not entry.line.whole:
                top.offer(entry)
        return top, self._choice._replace(end=end)


def public_line(choice: Choice, live_actions: Mapping[Action, Action]) -> Line:
    first, *rest = map(unboxed, choice.actions)
    if live_actions:
        first = live_actions.get(first, first)
        rest = [with_live_objects(action, live_actions) for action in rest]
    return Line((first, *rest), choice.score, None if choice.state is None else thaw(choice.state))
