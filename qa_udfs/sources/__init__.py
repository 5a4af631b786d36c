"""INPUT to keyed rows: one module for each kind of input."""
