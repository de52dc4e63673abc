"""What follows from the pattern of transitions alone, whatever their weights."""
