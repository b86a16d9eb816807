"""Reads a file into a typed Spec that keeps the source positions."""
