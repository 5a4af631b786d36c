"""Text files and workbooks as people save them: from bytes to text, and from text to cells."""
