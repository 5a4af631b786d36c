"""Where the files of a folder export go once rows have new splits or classes."""
