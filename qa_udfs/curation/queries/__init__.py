"""`--query`: columns with the cosine of each row's semantic vector to some words or to an image."""
