"""Saving, sending and comparing states. Nothing here is written to disk."""
