"""The state space: the values of the variables, and the configurations of the components."""
