"""Read a description's rules as formulas that hold in all states, however many there are."""
