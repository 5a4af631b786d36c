"""The formats of an export. Each is a subclass of `Export`, with a row in the registry."""
