"""The `review` page: Spark applies a cut, and the driver shows its rows and takes the user's decisions."""
