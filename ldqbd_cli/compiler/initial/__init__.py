"""What follows from the key ``initial``: the start, its invariants, and the states it reaches."""
