"""The search loop, the choice of a plan, and the strategies that the loop runs."""
