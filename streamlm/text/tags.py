"""What markup of all kinds borrows from HTML: its elements' names, and character references."""

import re


def without_long_references(text: str) -> str:
    """Python raises for a number of thousands of digits, which is no character anyway."""
    return re.sub(r"&#\d{100,};?", "\ufffd", text) if "&#" in text else text


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Each starts a new line, and ends it.
BLOCKS = _names("""
    address article aside blockquote body br caption center dd details dialog dir div dl dt fieldset
    figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hgroup hr html legend li main menu
    nav ol optgroup option p pre section summary table tbody td textarea tfoot th thead title tr ul
""")
INLINE = _names("a abbr b big cite code em font i img mark q s small span strong sub sup tt u")
