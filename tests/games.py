"""Games for two, as a newcomer writes them."""

import random

import wuuct


class ConnectFour(wuuct.Environment):
    def __init__(self, instance=0):
        self.reset()

    def reset(self, seed=None):
        self.columns, self.turn, self.over = [[] for _ in range(7)], 0, False

    def player(self):
        return self.turn

    def legal_actions(self):
        return [] if self.over else [x for x in range(7) if len(self.columns[x]) < 6]

    def run(self, x, y, dx, dy):
        length, columns = 0, self.columns
        while 0 <= (x := x + dx) < 7 and 0 <= (y := y + dy) < len(columns[x]):
            if columns[x][y] != self.turn:
                break
            length += 1
        return length

    def step(self, x):
        y, ways = len(self.columns[x]), ((1, 0), (0, 1), (1, 1), (1, -1))
        self.columns[x].append(self.turn)
        won = any(self.run(x, y, dx, dy) + self.run(x, y, -dx, -dy) >= 3 for dx, dy in ways)
        self.turn = 1 - self.turn
        self.over = won or not self.legal_actions()
        return float(won), self.over


class Breakthrough(wuuct.Environment):
    """Pawns on six by six go forward, and take diagonally. The first to get across wins."""

    def __init__(self, instance=0):
        self.reset()

    def reset(self, seed=None):
        self.board, self.turn, self.over = [0] * 12 + [None] * 12 + [1] * 12, 0, False

    def player(self):
        return self.turn

    def legal_actions(self):
        board, mover, legal = self.board, self.turn, []
        for cell, owner in enumerate(() if self.over else board):
            if owner == mover:
                ahead = cell - 6 if mover else cell + 6
                if board[ahead] is None:
                    legal.append((cell, ahead))
                if cell % 6 and board[ahead - 1] != mover:
                    legal.append((cell, ahead - 1))
                if cell % 6 < 5 and board[ahead + 1] != mover:
                    legal.append((cell, ahead + 1))
        return legal

    def step(self, move):
        self.board[move[0]], self.board[move[1]] = None, self.turn
        self.turn = 1 - self.turn
        self.over = not 6 <= move[1] < 30 or self.turn not in self.board
        return float(self.over), self.over


class Nim(wuuct.Environment):
    """Take one to three stones. Whoever takes the last one wins."""

    def __init__(self, stones=10):
        self.left, self.turn = stones, 0

    def reset(self, seed=None):
        self.left, self.turn = 10, 0

    def player(self):
        return self.turn

    def legal_actions(self):
        return [take for take in (1, 2, 3) if take <= self.left]

    def step(self, take):
        self.left, self.turn = self.left - take, 1 - self.turn
        return float(self.left == 0), self.left == 0


class Pig(wuuct.Environment):
    """Roll on or bank the turn's points; a one loses them. The first to 30 wins."""

    stochastic = True

    def __init__(self, instance=0):
        self.reset(instance)

    def reset(self, seed=None):
        self.rng, self.banked, self.points, self.turn = random.Random(seed), [0, 0], 0, 0

    def player(self):
        return self.turn

    def has_won(self):
        return self.banked[self.turn] + self.points >= 30

    def legal_actions(self):
        return [] if self.has_won() else ["roll", "bank"] if self.points else ["roll"]

    def step(self, action):
        if action == "roll" and (die := self.rng.randint(1, 6)) > 1:
            self.points += die
            return float(self.has_won()), self.has_won()
        self.banked[self.turn] += self.points * (action == "bank")
        self.points, self.turn = 0, 1 - self.turn
        return 0.0, False


class Chess(wuuct.Environment):
    def __init__(self, fen):
        import chess

        self.board = chess.Board(fen)

    def reset(self, seed=None):
        self.board = self.board.root()

    def player(self):
        return 0 if self.board.turn else 1

    def legal_actions(self):
        return [] if self.board.is_game_over() else list(self.board.legal_moves)

    def step(self, move):
        self.board.push(move)
        return float(self.board.is_checkmate()), self.board.is_game_over()


class TicTacToe(wuuct.Environment):
    LINES = ((0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6))

    def __init__(self, instance=0):
        self.reset()

    def reset(self, seed=None):
        self.board, self.turn, self.over = [None] * 9, 0, False

    def player(self):
        return self.turn

    def legal_actions(self):
        return [] if self.over else [cell for cell in range(9) if self.board[cell] is None]

    def step(self, cell):
        board, mover = self.board, self.turn
        board[cell], self.turn = mover, 1 - mover
        won = any(board[a] == board[b] == board[c] == mover for a, b, c in self.LINES)
        self.over = won or None not in board
        return float(won), self.over
