"""One module per file format, each imported only when a file needs it."""
