"""Helpers on one subject that several test files share."""
