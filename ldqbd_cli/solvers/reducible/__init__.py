"""Finite chains with several closed classes, of which the start decides the mixture."""
