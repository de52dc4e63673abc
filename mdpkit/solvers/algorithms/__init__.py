"""The algorithms. Each only proposes values and policies, for as long as it makes progress."""
