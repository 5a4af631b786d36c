"""Lists of images in CSV, Excel, JSON or plain text."""
