"""Ways to damage text, bytes and JSON."""

import json
import random
import re

SCRAPS = [
    *(b"\n", b"\t", b" ", b"\r", b"\0", b"\xff", b"\xc3", b"\\", b"-", b".", b"e", b"0", b","),
    *(b"<s>", b"</s>", b"<S>", b"<unk>", b"<UNK>", b"w1 ", b"w1 " * 40, b"_NOUN", b"_START_"),
    *(b"\n\\end\\\n", b"\n\\2-grams:\n", b"\\data\\\n", b"ngram 4=1\n", b"\xef\xbb\xbf"),
]  # fmt: skip
NUMERALS = b"0 1 2 7 99 100 nan inf 1e400 0e400 1e-400 1e-9 .5 323 4294967296".split()
NUMERALS += [b"%d" % (2**62 - 1), b"%d" % 2**61, b"9" * 19, b"9" * 400]
EDGES = [0, 1, 2, 3, 17, 127, 128, 255, 2**16, 2**31 - 1, 2**31, 2**32 - 1, 2**40, 2**63 - 1, -1]
FLOAT_BITS = [0x7F800000, 0xFF800000, 0x7FC00000, 0x7F7FFFFF, 0xFF7FFFFF, 0x42C60000]


def chance_for(seed, case):
    return random.Random(f"{seed}/{case}")


def damaged_text(data, chance):
    for _ in range(chance.choice([1, 1, 1, 1, 2, 4])):
        separator = chance.choice([b"\n", b"\n", b" ", b"\t"])
        parts, numerals = data.split(separator), list(re.finditer(rb"\b[\d.]+", data))
        at, part = chance.randrange(len(data) + 1), chance.randrange(len(parts))
        start, end = chance.choice(numerals).span() if numerals else (at, at)
        data = chance.choice(
            [
                data[:at] + chance.choice(SCRAPS) + data[at + chance.randrange(4) :],
                data[:at] + chance.randbytes(1) + data[at + 1 :],
                data[:at] + data[at + chance.choice([1, 10, 10_000]) :],
                data[:start] + chance.choice(NUMERALS) + data[end:],
                separator.join(parts[:part] + parts[part + chance.choice([1, 1, 9]) :]),
                separator.join([*parts[:part], chance.choice(parts), *parts[part:]]),
                data.replace(b"w%d" % chance.randrange(5), chance.choice(SCRAPS), 1 + at % 9),
            ]
        )
    return data


def damaged_bytes(data, chance):
    """Headers and directories lie at the ends, so those get more than their share."""
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 1, 2, 8])):
        anywhere, near_an_end = (chance.randrange(min(len(data), n) or 1) for n in (1 << 30, 200))
        at = chance.choice([anywhere] * 4 + [near_an_end, max(len(data) - 1 - near_an_end, 0)])
        size, width = chance.choice([1, 2, 8, 40, 2000]), chance.choice([1, 2, 4, 8])
        number, source = int.from_bytes(data[at : at + width], "little"), chance.randint(0, at)
        number = chance.choice([number + 1, number - 1, chance.choice(EDGES + FLOAT_BITS)])
        patch = chance.choice(
            [
                bytes(byte ^ 1 << chance.randrange(8) for byte in data[at : at + 1]),
                (number % 256**width).to_bytes(width, "little"),
                chance.randbytes(chance.choice([1, size])),
                chance.choice([b"\0", b"\xff"]) * size,
                data[source : source + size],
            ]
        )[: len(data) - at]
        data[at : at + len(patch)] = patch
    if chance.random() < 0.04:
        at = chance.randint(0, len(data))
        data[at:] = chance.choice([b"", b"\0" + data[at:], data[at + 1 :]])
    return bytes(data)


def damaged_json(data, chance):
    """One value is changed or removed, and the whole still parses."""
    holder = [json.loads(data)]
    parent, key = holder, 0
    while parent[key] and isinstance(parent[key], dict | list):
        if parent is not holder and chance.random() < 0.15:
            break
        parent = parent[key]
        key = chance.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    value, roll = parent[key], chance.random()
    if isinstance(value, int) and roll < 0.8:
        parent[key] = chance.choice([value + 1, value - 1, value // 2, chance.choice(EDGES)])
    elif roll < 0.95 or parent is holder:
        parent[key] = chance.choice([None, True, "", "x", 1.5, [], [1], {}, {"x": 1}, -1, 2**70])
    else:
        del parent[key]
    return json.dumps(holder[0]).encode()
