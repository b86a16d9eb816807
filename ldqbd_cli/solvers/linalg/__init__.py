"""Dense elimination without subtraction, and the compiled loops."""
