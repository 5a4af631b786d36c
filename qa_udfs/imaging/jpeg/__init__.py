"""JPEG: its header, its pixels, and whether they are all there."""
