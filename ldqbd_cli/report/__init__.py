"""Results to tables, JSON, CSV and LaTeX."""
