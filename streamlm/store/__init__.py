"""The model file. The only code that knows SQL or the block format."""
