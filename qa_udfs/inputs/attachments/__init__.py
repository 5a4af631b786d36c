"""Which files belong to an image: its sidecars, masks and companions, and the files that its row names."""
