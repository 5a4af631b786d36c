"""Write rows in the forms that training loaders read: one module for each format, listed in `registry.py`."""
