"""The tree policy: the path of the next simulation."""

import math
from random import Random

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.sampling import DRAW, are_drawn
from wuuct.tree.scores import puct_scores, virtual_loss_scores, wu_uct_scores
from wuuct.tree.store import CHANCE, RESERVED, ROOT, STATE, Tree
from wuuct.tree.transpositions import share_children

MIN_ENDLESS_DEPTH = 32


class TreePolicy:
    def __init__(self, tree: Tree, config: SearchConfig, rng: Random) -> None:
        self._tree, self._config, self._rng = tree, config, rng
        self._scores = virtual_loss_scores if config.algorithm == "tree" else wu_uct_scores
        self._by_prior = config.selection == "puct"
        self.only_proofs_matter = False
        """Selection then never returns to a proven node."""

    def select(self, path: list[int]) -> list[int]:
        """Lengthen `path`, which starts at the root, to where a worker goes on.

        It ends at a reserved node (to expand), a chance node (to draw an outcome of), a state at
        the depth limit (to simulate), or an end or proven node (whose return is known).
        """
        tree, config, node = self._tree, self._config, path[-1]
        kinds, children, untried, proven = tree.kind, tree.children, tree.untried, tree.proven
        shared, by_prior = tree.transposition_of, self._by_prior
        depth = len(path) // 2 if tree.stochastic else len(path) - 1
        limit = self.depth_limit()
        while True:
            kind = kinds[node]
            if shared and node in shared:
                share_children(tree, node, shared[node])
            if kind != STATE:
                if kind != CHANCE or needs_draw(tree, node, config):
                    return path
                node = next_outcome(tree, node)
            elif proven[node] or (depth >= limit and depth >= (limit := self.extended_limit(path))):
                return path
            else:
                depth += 1
                if not (left := untried[node]):
                    node = self._puct_child(node) if by_prior else self.best_child(node)
                elif left[0] is DRAW:
                    node = self._sampled_child(node)
                elif by_prior:
                    node = self._puct_child(node)
                elif (
                    not (node and children[node]) or self._rng.random() < config.expand_probability
                ):
                    node = tree.reserve(node)
                else:
                    child = self.best_child(node)
                    # A new action teaches more than a second rollout from a leaf in flight.
                    node = child if tree.visits[child] and not proven[child] else tree.reserve(node)
            path.append(node)

    def best_child(self, node: int) -> int:
        children = self._tree.children[node]
        if len(children) == 1:
            return children[0]
        return children[self._best_place(node, self._scores(self._tree, node, self._config))]

    def _puct_child(self, node: int) -> int:
        """Among the children and the likeliest action not yet tried."""
        tree, children = self._tree, self._tree.children[node]
        place = self._best_place(node, puct_scores(tree, node, self._config))
        return children[place] if place < len(children) else tree.reserve(node)

    def _sampled_child(self, node: int) -> int:
        """Progressive widening. Draws in flight count, as do those that repeated an action."""
        tree, config = self._tree, self._config
        children = tree.children[node]
        arrivals = tree.visits[node] + tree.pending[node] + 1
        room = config.widening * arrivals**config.widening_exponent
        # Each draw in flight may bring a new action.
        is_full = len(children) + tree.drawing[tree.owner(node)] >= (config.max_width or math.inf)
        if not children or (tree.draws_of(node) < room and not is_full):
            return tree.start_draw(node)
        if (child := self.best_drawn_child(node)) is not None:
            return child
        return self.best_child(node) if is_full else tree.start_draw(node)

    def best_drawn_child(self, node: int) -> int | None:
        """Among sampled actions. None if no simulation through any would teach something now."""
        tree, config = self._tree, self._config
        # A proven child teaches nothing. But this node is never proven, so its mean must follow
        # the mover's best choice, or the mover would be taken to play at random.
        skips_proven = node == ROOT or config.backup == "best"
        scores = self._scores(tree, node, config)
        for place, child in enumerate(tree.children[node]):
            if tree.kind[child] == RESERVED or (skips_proven and tree.proven[child]):
                scores[place] = -math.inf
        return tree.children[node][self._highest(scores)] if max(scores) > -math.inf else None

    def _best_place(self, node: int, scores: list[float]) -> int:
        children, proven = self._tree.children[node], self._tree.proven
        place = self._highest(scores)
        # A proven child teaches nothing more. It is still taken half the time, so that the most
        # visited path shows the mover's choice.
        if (
            place < len(children)
            and proven[children[place]]
            and (node == ROOT or self.only_proofs_matter or self._rng.random() < 0.5)
        ):
            if node != ROOT and self._config.backup == "mean":
                self._tree.passed_over[node] = children[place]
            for other, child in enumerate(children):
                if proven[child]:
                    scores[other] = -math.inf
            return self._highest(scores)
        return place

    def _highest(self, scores: list[float]) -> int:
        """Ties are broken at random."""
        if scores.count(top := max(scores)) == 1:
            return scores.index(top)
        return self._rng.choice([place for place, score in enumerate(scores) if score == top])

    def depth_limit(self) -> float:
        """With no end in sight, deeper lines see more rewards, and one would take every visit."""
        if self._config.max_depth or self._tree.has_ended:
            return self._config.max_depth or math.inf
        return max(MIN_ENDLESS_DEPTH, 3 * self._tree.visits[ROOT].bit_length())

    def extended_limit(self, path: list[int]) -> float:
        """For a path at the depth limit. Unless the user set it, only choices count."""
        if self._config.max_depth:
            return self._config.max_depth
        kinds, children, untried = self._tree.kind, self._tree.children, self._tree.untried
        single = [n for n in path if kinds[n] == STATE and len(children[n]) + len(untried[n]) == 1]
        return self.depth_limit() + 2 * sum([not are_drawn(untried[n]) for n in single])


def needs_draw(tree: Tree, chance: int, config: SearchConfig) -> bool:
    """Progressive widening. Draws in flight count as new outcomes."""
    outcomes = len(tree.children[chance])
    if not outcomes:
        return True
    arrivals = tree.visits[chance] + tree.pending[chance] + 1
    drawing = tree.drawing[chance]
    room: float = config.widening * arrivals**config.widening_exponent
    return tree.draws[chance] + drawing < arrivals and outcomes + drawing < room


def next_outcome(tree: Tree, chance: int) -> int:
    """The outcome whose N + O lags furthest behind its share of the draws."""
    draws, visits, pending = tree.draws, tree.visits, tree.pending
    return max(
        tree.children[chance],
        key=lambda child: draws[child] / (visits[child] + pending[child] + 0.5),
    )
