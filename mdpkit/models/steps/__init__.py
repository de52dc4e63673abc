"""Models whose period is a sequence of steps, or whose data change with the period."""
