"""The `wuuct` command."""
