"""Lyapunov (drift) functions: finding them, proving them, and the intervals that they give."""
