"""The ways of searching. Each says which simulations start, and what their answers mean."""
