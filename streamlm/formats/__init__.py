"""Other toolkits' files, in and out: ARPA, count files, Web1T folders and plain SQLite rows."""
