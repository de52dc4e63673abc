"""Error bounds from values and a policy alone, whatever produced them. docs/methods.md gives the arguments."""
