"""Bytes to sentences of words: sources, decoding and tokenisers."""
