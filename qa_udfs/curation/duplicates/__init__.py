"""Near-duplicates: `frames` finds them on Spark, and `in_memory` in one process."""
