"""Many solves: sweeps and regression runs, with their processes and journals."""
