"""One file for each question that can be asked of a model, with its typed result."""
