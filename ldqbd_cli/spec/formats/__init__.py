"""Readers of the forms that specs and matrices come in."""
