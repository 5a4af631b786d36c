"""`select --resize`: shrink the images of an export, and make whatever gives places in them follow."""
