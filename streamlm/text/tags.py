"""Names of HTML's elements, by how they are laid out."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Each starts a new line, and ends it.
BLOCKS = _names("""
    address article aside blockquote body br caption center dd details dialog dir div dl dt fieldset
    figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hgroup hr html legend li main menu
    nav ol optgroup option p pre section summary table tbody td textarea tfoot th thead title tr ul
""")
INLINE = _names("a abbr b big cite code em font i img mark q s small span strong sub sup tt u")
