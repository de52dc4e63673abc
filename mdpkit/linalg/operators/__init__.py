"""The ways to hold transition weights, and the passes over them that a Bellman backup needs."""
