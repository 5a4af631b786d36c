"""Near-duplicates. Start at `frames`, which runs the search in `distributed` on the rows of DataFrames."""
