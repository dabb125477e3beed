"""The checks of an environment: quick ones when a planner starts, and the thorough rest."""
