"""What is worked out before a model is built: the phases of its random times, and its size."""
