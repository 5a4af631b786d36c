"""Model files, the registry, what to compute for a photo, and the child process that computes it."""
