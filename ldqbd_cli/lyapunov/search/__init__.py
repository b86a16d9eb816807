"""The search for a Lyapunov function, by linear programming on sample states."""
