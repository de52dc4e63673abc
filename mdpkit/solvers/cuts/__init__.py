"""Cuts of infinite models: those that `solve` makes and grows, and those that a user has made."""
