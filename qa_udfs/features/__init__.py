"""Pixels to vectors: one module per paper, with the shared kernels beside them."""
