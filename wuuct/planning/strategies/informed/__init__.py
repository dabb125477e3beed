"""Descent that merges transpositions, learns its rollouts and looks for forced wins."""
