"""Problems for one player, as a newcomer writes them: few methods, and no hints for search."""

import math
import random

import numpy as np

import wuuct

WAYS = {"up": (0, -1), "down": (0, 1), "left": (-1, 0), "right": (1, 0)}


class Knapsack(wuuct.Environment):
    """Take or leave each item in turn."""

    def __init__(self, instance=0, items=30):
        rng = random.Random(instance)
        self.items = [(rng.randint(3, 20), rng.randint(1, 30)) for _ in range(items)]
        self.capacity = sum(weight for weight, _ in self.items) // 3
        self.reset()

    def reset(self, seed=None):
        self.index, self.room = 0, self.capacity

    def legal_actions(self):
        if self.index == len(self.items):
            return []
        return ["leave", "take"] if self.items[self.index][0] <= self.room else ["leave"]

    def step(self, action):
        weight, worth = self.items[self.index] if action == "take" else (0, 0)
        self.index, self.room = self.index + 1, self.room - weight
        return worth, self.index == len(self.items)

    def best(self):
        """By dynamic programming."""
        best = [0] * (self.capacity + 1)
        for weight, worth in self.items:
            for room in range(self.capacity, weight - 1, -1):
                best[room] = max(best[room], best[room - weight] + worth)
        return best[-1]


class Tour(wuuct.Environment):
    """Visit every town and come home. Each leg costs its length."""

    def __init__(self, instance=0, towns=20):
        rng = random.Random(instance)
        self.towns = [(rng.random(), rng.random()) for _ in range(towns)]
        self.reset()

    def reset(self, seed=None):
        self.at, self.left = 0, list(range(1, len(self.towns)))

    def legal_actions(self):
        return list(self.left)

    def step(self, action):
        length = math.dist(self.towns[self.at], self.towns[action])
        self.at = action
        self.left.remove(action)
        if not self.left:
            length += math.dist(self.towns[action], self.towns[0])
        return -length, not self.left

    def best(self):
        """The best of 200 runs of 2-opt, which need not be the optimum."""
        count, rng, shortest = len(self.towns), random.Random(0), math.inf
        gap = [[math.dist(a, b) for b in self.towns] for a in self.towns]
        for _ in range(200):
            order, improved = rng.sample(range(count), count), True
            while improved:
                improved = False
                for i in range(count - 1):
                    for j in range(i + 2, count):
                        a, b, c, d = order[i], order[i + 1], order[j], order[(j + 1) % count]
                        if gap[a][c] + gap[b][d] < gap[a][b] + gap[c][d] - 1e-12:
                            order[i + 1 : j + 1], improved = order[j:i:-1], True
            shortest = min(shortest, sum(gap[order[i - 1]][order[i]] for i in range(count)))
        return -shortest


class Shop(wuuct.Environment):
    """A job shop of 8 jobs and 6 machines. Only the last step pays: minus the makespan."""

    def __init__(self, instance=0):
        rng = random.Random(instance)
        self.instance = instance
        self.jobs = [[(m, rng.randint(1, 99)) for m in rng.sample(range(6), 6)] for _ in range(8)]
        self.reset()

    def reset(self, seed=None):
        self.next, self.job_free, self.machine_free = [0] * 8, [0] * 8, [0] * 6

    def legal_actions(self):
        return [job for job, done in enumerate(self.next) if done < 6]

    def step(self, job):
        machine, minutes = self.jobs[job][self.next[job]]
        self.next[job] += 1
        end = max(self.job_free[job], self.machine_free[machine]) + minutes
        self.job_free[job] = self.machine_free[machine] = end
        over = not self.legal_actions()
        return -max(self.job_free) if over else 0, over

    def best(self):
        """Proven by SciPy's mixed-integer solver, with a flag for each pair on a machine."""
        from scipy.optimize import LinearConstraint, milp

        tasks = [task for job in self.jobs for task in job]
        count, never = len(tasks), sum(minutes for _, minutes in tasks)
        pairs = [(a, b) for a in range(count) for b in range(a) if tasks[a][0] == tasks[b][0]]
        size, rows, lows = count + 1 + len(pairs), [], []

        def at_least(low, terms):
            rows.append([terms.get(column, 0) for column in range(size)])
            lows.append(low)

        for a, (_, minutes) in enumerate(tasks):
            at_least(minutes, {count if a % 6 == 5 else a + 1: 1, a: -1})
        for flag, (a, b) in enumerate(pairs, count + 1):
            at_least(tasks[a][1], {b: 1, a: -1, flag: never})
            at_least(tasks[b][1] - never, {a: 1, b: -1, flag: -never})
        solution = milp(
            [column == count for column in range(size)],
            constraints=LinearConstraint(rows, lows),
            integrality=[column >= count for column in range(size)],
            bounds=(0, [never if column <= count else 1 for column in range(size)]),
        )
        return -round(solution.fun)


class Sokoban(wuuct.Environment):
    """Push every box onto a goal. Moves can be undone, so states repeat and play may never end."""

    def __init__(self, layout):
        rows = layout.split("|")
        cells = {(x, y): sign for y, row in enumerate(rows) for x, sign in enumerate(row)}
        self.floor = frozenset(cell for cell, sign in cells.items() if sign != "#")
        self.goals = frozenset(cell for cell, sign in cells.items() if sign in ".*+")
        keeper = next(cell for cell, sign in cells.items() if sign in "@+")
        self.start = keeper, frozenset(cell for cell, sign in cells.items() if sign in "$*")
        self.reset()

    def reset(self, seed=None):
        self.keeper, self.boxes = self.start

    def snapshot(self):
        return self.keeper, self.boxes

    def restore(self, snapshot):
        self.keeper, self.boxes = snapshot

    def key(self):
        return self.keeper, self.boxes

    def passed(self):
        return self.boxes == self.goals

    def legal_actions(self):
        (x, y), legal = self.keeper, []
        for way, (dx, dy) in () if self.passed() else WAYS.items():
            near, far = (x + dx, y + dy), (x + 2 * dx, y + 2 * dy)
            blocked = near in self.boxes and (far not in self.floor or far in self.boxes)
            if near in self.floor and not blocked:
                legal.append(way)
        return legal

    def step(self, way):
        (x, y), (dx, dy), reward = self.keeper, WAYS[way], 0
        self.keeper = near = x + dx, y + dy
        if near in self.boxes:
            far = x + 2 * dx, y + 2 * dy
            self.boxes = self.boxes - {near} | {far}
            reward = (far in self.goals) - (near in self.goals)
        return reward + 10 * self.passed(), self.passed()


class SameGame(wuuct.Environment):
    """Remove groups of one colour. A group of n pays (n − 2)², so greed now costs later."""

    def __init__(self, instance=0, size=8, colours=4):
        rng = random.Random(instance)
        self.start = [[rng.randrange(colours) for _ in range(size)] for _ in range(size)]
        self.reset()

    def reset(self, seed=None):
        self.columns = [list(column) for column in self.start]

    def group(self, x, y):
        columns, found, todo = self.columns, {(x, y)}, [(x, y)]
        for a, b in todo:
            for c, d in ((a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1)):
                inside = 0 <= c < len(columns) and 0 <= d < len(columns[c])
                if inside and (c, d) not in found and columns[c][d] == columns[x][y]:
                    found.add((c, d))
                    todo.append((c, d))
        return found

    def legal_actions(self):
        seen, legal = set(), []
        for x, column in enumerate(self.columns):
            for y in range(len(column)):
                if (x, y) not in seen:
                    seen |= (group := self.group(x, y))
                    legal += [(x, y)] * (len(group) > 1)
        return legal

    def step(self, cell):
        group = self.group(*cell)
        left = (
            [colour for y, colour in enumerate(column) if (x, y) not in group]
            for x, column in enumerate(self.columns)
        )
        self.columns = [column for column in left if column]
        return (len(group) - 2) ** 2, False


class Colouring(wuuct.Environment):
    """Give each vertex one of four colours. The last step pays minus the edges that clash."""

    def __init__(self, instance=0, vertices=40):
        rng = random.Random(instance)
        self.vertices = vertices
        self.edges = [(a, b) for a in range(vertices) for b in range(a) if rng.random() < 0.25]
        self.reset()

    def reset(self, seed=None):
        self.colours = []

    def legal_actions(self):
        return range(4 if len(self.colours) < self.vertices else 0)

    def step(self, colour):
        self.colours.append(colour)
        if len(self.colours) < self.vertices:
            return 0, False
        return -sum(self.colours[a] == self.colours[b] for a, b in self.edges), True


class Sliding(wuuct.Environment):
    """The eight puzzle, at a cost of 1 a move. It counts its moves, and gives up at 60."""

    def __init__(self, instance=0, shuffles=40):
        self.tiles, rng = list(range(9)), random.Random(instance)
        while self.tiles == sorted(self.tiles):
            for _ in range(shuffles):
                self.slide(rng.choice(self.neighbours()))
        self.start = tuple(self.tiles)
        self.reset()

    def reset(self, seed=None):
        self.tiles, self.moves = list(self.start), 0

    def neighbours(self):
        y, x = divmod(self.tiles.index(0), 3)
        return [way for way, (dx, dy) in WAYS.items() if 0 <= x + dx < 3 and 0 <= y + dy < 3]

    def slide(self, way):
        gap = self.tiles.index(0)
        other = gap + WAYS[way][0] + 3 * WAYS[way][1]
        self.tiles[gap], self.tiles[other] = self.tiles[other], 0

    def legal_actions(self):
        return [] if self.moves == 60 or self.tiles == sorted(self.tiles) else self.neighbours()

    def step(self, way):
        self.slide(way)
        self.moves += 1
        return -1, not self.legal_actions()


class Game2048(wuuct.Environment):
    """On a board of three by three, so that an episode is short."""

    stochastic = True

    def __init__(self, instance=0, size=3):
        self.size = size
        self.reset(instance)

    def reset(self, seed=None):
        self.rng, self.board = random.Random(seed), [0] * self.size**2
        self.spawn()
        self.spawn()

    def spawn(self):
        empty = [cell for cell, tile in enumerate(self.board) if not tile]
        self.board[self.rng.choice(empty)] = 2 if self.rng.random() < 0.9 else 4

    def pushed(self, way):
        size, board, points = self.size, list(self.board), 0
        for lane in range(size):
            across = way in ("left", "right")
            cells = [lane * size + n if across else n * size + lane for n in range(size)]
            cells = cells if way in ("left", "up") else cells[::-1]
            tiles, merged = [board[cell] for cell in cells if board[cell]], []
            while tiles:
                merged.append(tiles.pop(0))
                if tiles and tiles[0] == merged[-1]:
                    merged[-1] += tiles.pop(0)
                    points += merged[-1]
            for cell, tile in zip(cells, merged + [0] * size, strict=False):
                board[cell] = tile
        return board, points

    def legal_actions(self):
        return [way for way in WAYS if self.pushed(way)[0] != self.board]

    def step(self, way):
        self.board, points = self.pushed(way)
        self.spawn()
        return points, False


class Seen2048(Game2048):
    """With an observation for networks, and a generator that is cheap to save."""

    def reset(self, seed=None):
        self.luck, self.board = random.Random(seed).getrandbits(32), [0] * self.size**2
        self.spawn()
        self.spawn()

    def reseed(self, seed):
        self.luck = seed

    def spawn(self):
        self.luck = (self.luck * 6364136223846793005 + 1442695040888963407) % 2**64
        empty = [cell for cell, tile in enumerate(self.board) if not tile]
        self.board[empty[(self.luck >> 40) % len(empty)]] = 2 if (self.luck >> 20) % 10 else 4

    def snapshot(self):
        return self.luck, *self.board

    def restore(self, snapshot):
        self.luck, *self.board = snapshot

    def key(self):
        return tuple(self.board)

    def all_actions(self):
        return list(WAYS)

    def observe(self):
        return np.array(self.board).reshape(self.size, self.size)


class Stock(wuuct.Environment):
    """Order for 30 days of random demand. An order costs today, and arrives tomorrow."""

    stochastic = True

    def __init__(self, instance=0):
        self.reset(instance)

    def reset(self, seed=None):
        self.rng, self.day, self.stock = random.Random(seed), 0, 3

    def legal_actions(self):
        return range(0, 13 if self.day < 30 else 0, 3)

    def step(self, order):
        sold = min(self.stock, self.rng.randint(0, 6))
        self.day, self.stock = self.day + 1, min(20, self.stock - sold + order)
        return 5 * sold - 2 * order - 3 * (order > 0) - 0.3 * self.stock, self.day == 30


class Pole(wuuct.Environment):
    """Keep a pole upright on a cart, and the cart on its track, for 500 steps."""

    def __init__(self, instance=0):
        self.reset(instance)

    def reset(self, seed=None):
        rng = random.Random(seed)
        self.state, self.steps = tuple(rng.uniform(-0.05, 0.05) for _ in range(4)), 0

    def legal_actions(self):
        x, _, angle, _ = self.state
        return (-10, 10) if abs(x) < 2.4 and abs(angle) < 0.2095 and self.steps < 500 else ()

    def step(self, force):
        _, speed, angle, spin = self.state
        sin, cos = math.sin(angle), math.cos(angle)
        push = (force + 0.05 * spin**2 * sin) / 1.1
        tipping = (9.8 * sin - cos * push) / (2 / 3 - cos**2 / 22)
        rates = speed, push - tipping * cos / 22, spin, tipping
        self.state = tuple(now + 0.02 * rate for now, rate in zip(self.state, rates, strict=True))
        self.steps += 1
        return 1, not self.legal_actions()
