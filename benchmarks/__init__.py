"""mdpkit and its peers, side by side. Run ``python -m benchmarks --help`` from the top of the repository."""
