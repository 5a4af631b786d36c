"""An input as Spark rows with a key and an address: one module for each kind of input."""
