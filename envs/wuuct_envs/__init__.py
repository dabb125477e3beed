"""Adapters and games that plug into wuuct through its entry points."""
