"""The experiments behind `wuuct compare` and `wuuct bench`."""
