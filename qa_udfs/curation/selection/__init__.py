"""Which rows of a score table are kept. Start at `apply`, which runs the steps of a `cut` and counts their reasons."""
