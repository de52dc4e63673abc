"""Solvers that improve a solution step by step."""
