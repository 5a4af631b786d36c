"""The `label` page: its server, its label file, and the choice of what to show next."""
