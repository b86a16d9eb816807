"""Solvers for level-independent blocks: the matrices G and R, and geometric tails."""
