"""The rerun engine: compare a table with its input, plan the missing work, and commit it in chunks."""
