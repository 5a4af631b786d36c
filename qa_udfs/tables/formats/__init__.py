"""One module for each format that our tables can be stored in, behind the interface in `base.py`."""
