"""Which split each kept row gets. Start at `assign`."""
