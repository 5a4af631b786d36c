"""What a dataset holds, and how to read one image of it. Nothing here needs Spark."""
