"""Count files, Web1T folders and plain SQLite rows."""
