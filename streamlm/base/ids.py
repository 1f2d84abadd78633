"""Word ids that mean the same in every model. Ordinary words are numbered from FIRST_WORD."""

# In a token stream: a wall that no context reaches across.
GAP = 0
# Among a context's followers: those that were pruned or live in the Bloom tier. HIDDEN_MASS
# carries the sums of their counts, and HIDDEN_TYPES their number (in both columns).
HIDDEN_MASS = 0
HIDDEN_TYPES = 1

UNK = 2
BOS = 3
EOS = 4
FIRST_WORD = 5

# Fills a context's key past its last word. It sorts last, so a context follows its extensions.
PAD = 0xFFFFFFFF
ID_LIMIT = (1 << 31) - 1

MARKERS = {b"<unk>": UNK, b"<UNK>": UNK, b"<s>": BOS, b"</s>": EOS}
MARKER_NAMES = {UNK: "<unk>", BOS: "<s>", EOS: "</s>"}
