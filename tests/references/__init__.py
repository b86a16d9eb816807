"""Solvers and generators of models that share no code with the package."""
