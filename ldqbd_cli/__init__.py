"""Stationary analysis of level-dependent quasi-birth-and-death Markov chains."""

__version__ = "0.1.0"
