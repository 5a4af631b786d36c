"""The format `folder`. Start at `export`, which names the rows with `naming` and has tasks run `writer`."""
