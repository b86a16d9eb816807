"""Spec to Chain: state space, components, events and the block form."""
