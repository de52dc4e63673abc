"""Models whose events have choices of their own."""
