"""mdpkit's own file, which loses nothing."""
