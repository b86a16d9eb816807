"""Solvers that take all the states of a finite chain at once."""
