"""The options, the budgets, the cost model and the table of solvers."""
