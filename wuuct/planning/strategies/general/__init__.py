"""Searches whose steps await, whose actions are sampled, or whose players each have a reward."""
