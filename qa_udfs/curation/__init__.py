"""From a score table to a training set: selection, near-duplicates and exports."""
