"""What a program wants done when a lower layer meets something."""

from collections.abc import Callable

# Each is called once, when the process first lacks a kernel's machine code.
before_compiling: list[Callable[[], None]] = []
