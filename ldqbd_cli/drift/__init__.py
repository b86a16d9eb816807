"""Checks and proves drift functions."""
