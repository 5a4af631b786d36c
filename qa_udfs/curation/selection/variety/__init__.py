"""`--diverse`: rank rows by how much each adds to the coverage of its group."""
