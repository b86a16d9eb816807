"""The chain of a spec in event form."""
