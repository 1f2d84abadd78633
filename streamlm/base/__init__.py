"""What every part may use: errors, ids, settings, sizes, resources and progress."""

VERSION = "0.2.0"
