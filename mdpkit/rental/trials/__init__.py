"""What the search for counterexamples is made of: random instances, and a trial of each conjecture on one."""
