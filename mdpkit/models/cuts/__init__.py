"""Models without a limit on some variables, and the finite cuts of them."""
