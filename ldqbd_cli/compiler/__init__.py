"""Compiles a Spec into a Chain: state space, components, events and the block form."""
