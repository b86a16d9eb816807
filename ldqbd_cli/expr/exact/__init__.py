"""Expressions as exact rational functions on regions of the state space. Needs python-flint."""
