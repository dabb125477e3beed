"""The checks of an environment, which run on a worker's copy."""
