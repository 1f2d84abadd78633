"""Tries every feature on a made-up text, which compiles its kernels just as real use would."""
