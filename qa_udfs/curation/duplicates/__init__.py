"""Near-duplicates. `frames` holds the DataFrame functions; the modules that it builds on need no Spark."""
