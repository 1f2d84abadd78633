"""KenLM's binary models, searched where they lie in a memory map."""
