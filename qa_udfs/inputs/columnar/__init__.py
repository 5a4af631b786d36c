"""Tables in columnar files: one module for each file format, and the log of a Delta table."""
