"""Our tables: their columns, their formats, and planning and committing a run."""
