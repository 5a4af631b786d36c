"""Bytes at a location, on a disk or an object store: files, ranges, retries, locks and output guards."""
