"""One algorithm per file, on arrays and a Chain."""
