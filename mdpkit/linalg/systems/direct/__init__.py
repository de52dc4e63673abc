"""Solvers that factorize a system."""
