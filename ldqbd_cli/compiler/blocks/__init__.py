"""The chain of a spec in block form."""
