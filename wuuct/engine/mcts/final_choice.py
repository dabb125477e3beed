"""The move to play, and the line that goes with it."""

import math
from collections.abc import Container, Iterator, Sequence
from functools import partial
from random import Random

from wuuct.contracts.lines import Trajectory, added_in_order, share_of
from wuuct.engine.strategy import Choice, Context
from wuuct.tree.lines import BestLines, Scored, TopLines, line_along, principal_variation, stands
from wuuct.tree.solver import proof_rank
from wuuct.tree.store import ROOT


class FinalChoice:
    def __init__(self, context: Context, top: TopLines) -> None:
        self.top = top
        self._tree, self._plan = context.tree, context.plan
        self._awaits = context.budget.workers.awaits
        self._tie_seed = context.rng.getrandbits(32)
        self._visit_margin = 0
        self._knows_steps = context.plan.evaluator != "root"
        """RootP's tree has the returns of the root's actions, and not their rewards."""
        discount, probe = context.plan.config.discount, context.probe
        self.lines = BestLines(discount, by_first_action=True)
        if not context.plan.keeps_lines:
            return
        # A hint that stops short has paid too few of its costs to be compared.
        hint = context.hint if context.hint and context.hint.whole else None
        for given in filter(None, (hint, context.kept)):
            # The policy's value of an unfinished line's last state was not kept.
            if given.actions and (given.whole or not context.plan.facts.policy.has_value):
                self.lines.promise(entry := Scored(given, given.discounted(discount)))
                if given.whole:
                    top.offer(entry)
        for line in probe.lines if probe and context.plan.rules.wants_line else ():
            self.lines.note_rewards(line)
            # A held action's reward was discounted before the discount was chosen.
            if probe and probe.generation == context.generation and line.whole and not line.held:
                self.lines.offer(entry := Scored(line, line.discounted(discount)))
                top.offer(entry)

    def allow_for_task_of(self, simulations: int) -> None:
        """A lead in visits of less than one task is chance."""
        self._visit_margin = max(self._visit_margin, simulations)

    def offer(self, path: list[int], rest: Trajectory, future: float) -> None:
        """The path, and then a line with this return."""
        tree = self._tree
        if not self._knows_steps:
            path = path[:1]
        if rest.whole and self._plan.facts.policy.has_value:  # The return had a value mixed in.
            future = rest.discounted(self.lines.discount)
        for node in reversed(path):
            future = tree.reward[node] + tree.discount[node] * future
        first = tree.action[path[1]] if path[1:] else rest.actions[0]
        if future >= self.lines.worth_to_match(first, rest.whole) or future > self.top.bar:
            entry = Scored(line_along(tree, path, self._awaits).then(rest), future)
            self.lines.offer(entry)
            self.top.offer(entry)

    def choice(self) -> Choice | None:
        """None if nothing is known."""
        tree = self._tree
        child = None if self._plan.config.final_choice == "line" else self.best_child()
        if not self._plan.keeps_lines:
            return None if child is None else self.through(principal_variation(tree, child))
        if child is None:
            best = self.best_line(tree.children[ROOT])
            return best and Choice.of(best.line, best.worth)
        if best := self._checked_lines((child,)).best([tree.action[child]]):
            return Choice.of(best.line, tree.value[child] + 0.0)
        return self.through([ROOT, child])

    def best_line(self, children: Sequence[int]) -> Scored | None:
        """Of the record, and of what the tree knows below these root children."""
        return self._checked_lines(children).best()

    def whole_line_over(self, path: list[int], worth: float) -> Scored | None:
        """The better of this path and the kept line, if that is whole."""
        lines = self.lines.copy(lambda unfinished: False)
        lines.offer(Scored(line_along(self._tree, path, self._awaits), worth))
        return best if (best := lines.best()) and best.line.whole else None

    def through(self, path: list[int]) -> Choice:
        """This path from the root, as far as chance has no say."""
        tree, mover = self._tree, self._tree.mover[ROOT]
        value = tree.sign(ROOT) * tree.value[path[1]] + 0.0
        if tree.stochastic or not self._knows_steps:
            return Choice((tree.action[path[1]],), value)
        line = line_along(tree, path, self._awaits)
        score = None
        if all(tree.mover[node] == mover for node in path[:-1]):
            score = added_in_order(share_of(reward, mover) for reward in line.step_rewards)
        state = line.states[-1] if line.states else None
        repeat = len(line.held[0]) if len(line.held) > 1 else None
        return Choice(
            line.step_actions, value, score, state, repeat=repeat, is_whole=line.whole, end=line.end
        )

    def in_order(self) -> Iterator[Choice]:
        """Through each of the root's children, as each would be chosen after those before it."""
        taken: set[int] = set()
        while (child := self.best_child(taken)) is not None:
            taken.add(child)
            yield self.through(principal_variation(self._tree, child))

    def best_child(self, taken: Container[int] = ()) -> int | None:
        """Of the root, by its statistics. None if no simulation has completed."""
        tree, sign, rng = self._tree, self._tree.sign(ROOT), Random(self._tie_seed)
        visited = [
            child for child in tree.children[ROOT] if tree.visits[child] and child not in taken
        ]
        exact = {child: proof_rank(tree, child, sign) for child in visited if tree.proven[child]}
        most = max((tree.visits[child] for child in visited if child not in exact), default=0)
        enough = max(most - self._visit_margin, 1) if self._visit_margin else math.inf
        ranks = {}
        for child in visited:
            rank = min(tree.visits[child], enough), sign * tree.value[child]
            if child not in exact:
                ranks[child] = rank if self._plan.config.final_choice == "visits" else rank[::-1]
        likeliest, surest = _top(ranks, rng), _top(exact, rng)
        if likeliest is None or surest is None:
            return likeliest or surest
        is_better = sign * tree.value[surest] > sign * tree.value[likeliest]
        return surest if is_better or (tree.proven[ROOT] and not taken) else likeliest

    def _checked_lines(self, children: Sequence[int]) -> BestLines:
        tree, lines = self._tree, self.lines.copy(partial(stands, self._tree))
        for child in children if self._knows_steps else ():
            # A policy's value may promise far more than a random walk to the end has paid.
            is_whole = tree.action[child] in lines.exact and not self._plan.facts.policy.has_value
            is_known = is_whole or tree.action[child] in lines.unfinished
            if tree.proven[child] or (tree.visits[child] and not (is_known or tree.proven[ROOT])):
                lines.offer(self._scored(principal_variation(tree, child)))
        return lines

    def _scored(self, path: list[int]) -> Scored:
        tree, line = self._tree, line_along(self._tree, path, self._awaits)
        if tree.proven[path[1]]:
            return Scored(line, tree.value[path[1]], is_proven=True)
        rest = tree.exact[path[-1]] if tree.is_known(path[-1]) else tree.mean[path[-1]]
        discount = self.lines.discount
        return Scored(line, line.discounted(discount) + discount**line.steps * rest)


def _top(ranks: dict[int, tuple[float, float]], rng: Random) -> int | None:
    top = max(ranks.values(), default=None)
    return None if top is None else rng.choice([c for c, rank in ranks.items() if rank == top])
