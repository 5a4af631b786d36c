"""SQL over a score table: running one query, reading several from a pipe, and the prompt."""
