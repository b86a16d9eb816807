"""The truncation of a network to a polytope whose shape follows the mass."""
