"""Folders of loose images: listing them, skipping files, and finding sidecars and metadata."""
