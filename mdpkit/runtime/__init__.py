"""What the process offers and allows: threads, time, memory, and copies of objects."""
