"""WU-UCT: one strategy, made of a tree policy, an evaluator and extensions."""
