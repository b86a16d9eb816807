"""The expression language: its parser, its functions and its three kinds of arithmetic."""
