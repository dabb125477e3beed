"""The searches for one player's best line that do not descend by confidence bounds."""
