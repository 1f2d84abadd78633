"""Read-only exports that spend few bits on each probability: quantised, and Golomb-coded."""
