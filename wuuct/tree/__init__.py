"""The search tree and its rules, with no I/O."""
