"""File to typed Spec, with source positions, and the expression parser."""
