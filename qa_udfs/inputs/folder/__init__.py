"""Folders of loose images: listing them, skipping files, and reading metadata."""
