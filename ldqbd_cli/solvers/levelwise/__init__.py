"""Solvers that eliminate one level after another."""
