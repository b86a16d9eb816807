"""The proof of Foster's criterion for a Lyapunov function, in exact arithmetic."""
