"""What can be told before solving: stability, closed classes, and blocks that repeat."""
