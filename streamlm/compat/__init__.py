"""Stand-ins for other libraries' interfaces."""
