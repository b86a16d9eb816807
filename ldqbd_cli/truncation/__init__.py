"""The search for the states to keep, and the verdict on the accuracy that it reached."""
