"""Stationary distributions, with a bound on the error of each probability."""
