"""Saving a wrapped environment by its attributes, and trials that show whether that is enough."""
