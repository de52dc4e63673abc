"""Plans over a finite horizon, worked out backwards from its end."""
