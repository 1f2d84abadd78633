"""Writes the parts of a node, as `nodes.py` reads them."""

import numpy as np

from streamlm.base.ids import HIDDEN_MASS
from streamlm.counting.counts import Counts
from streamlm.counting.profiles import implied_profile
from streamlm.native import as_int, bit_length, inline, store_u64
from streamlm.store.numbers import WIDEST_FIELD, put_field, put_varint, zigzag
from streamlm.store.tree.nodes import HAS_TOTALS, HIDES, LONG, RUN, SIGNED, WIDE
from streamlm.store.tree.plan import first_stored

FEW = 8  # up to so many followers, a reader adds them up instead of reading their totals
KEY, TARGET, KIND = range(3)  # the columns of links that wait to be written
TO_NODE, TO_CHAIN, TO_FOLLOWER = range(3)  # kinds; the last one's target is no address


@inline
def put_node(
    data: np.ndarray, at: int, chunk: Counts, context: int, keys: np.ndarray, table: np.ndarray
) -> tuple[int, int]:
    """A node up to its links to children. Returns its address, and the next free one.

    `keys` parallels the chunk's followers. `table` is int64[runs, 3], to work in.
    """
    start, end = first_stored(chunk, context), chunk.starts[context + 1]
    runs = (end - start + RUN - 1) // RUN if end - start > RUN else 0
    for run in range(runs):
        first = start + run * RUN
        table[run, KEY], table[run, TARGET], table[run, KIND] = keys[first], at, TO_NODE
        at = _put_run(data, at, chunk, keys, first, min(first + RUN, end), as_int(keys[first]))
    node, head, at = at, min(end - start, LONG), at + 1
    if runs:
        at = put_varint(data, at, end - start)
    if start > chunk.starts[context]:
        head, at = head | HIDES, _put_hidden(data, at, chunk, chunk.starts[context], start)
    if end - start > FEW or len(chunk.profiles):
        after = _put_totals(data, at, chunk, context, start, end)
        head, at = head | HAS_TOTALS * (after > at), after
    data[np.uint64(node)] = head
    if runs:
        return node, put_links(data, at, node, table[:runs], 0, True)
    return node, _put_run(data, at, chunk, keys, start, end, 0)


@inline
def put_links(
    data: np.ndarray, at: int, origin: int, links: np.ndarray, base: int, is_table: bool
) -> int:
    """`links` is int64[links, 3]; their keys count from `base`. Returns the next free address."""
    size, keys, values = len(links), 0, 0
    for link in range(size):
        keys, values = keys | links[link, KEY] - base, values | _value_of(links, link, origin)
    key_bits, value_bits = bit_length(keys), bit_length(values)
    store_u64(data, at, (LONG if is_table else size) | key_bits << 5 | value_bits << 10)
    bit = (put_varint(data, at + 2, size) if is_table else at + 2) << 3
    for link in range(size):
        put_field(data, bit, links[link, KEY] - base)
        put_field(data, bit + key_bits, _value_of(links, link, origin))
        bit += key_bits + value_bits
    return bit + 7 >> 3


@inline
def _value_of(links: np.ndarray, link: int, origin: int) -> int:
    target, kind = links[np.uint64(link), TARGET], links[np.uint64(link), KIND]
    return (target if kind == TO_FOLLOWER else origin - target) << 1 | (kind != TO_NODE)


@inline
def _put_run(
    data: np.ndarray, at: int, chunk: Counts, keys: np.ndarray, start: int, end: int, base: int
) -> int:
    firsts = seconds = 0
    for follower in range(start, end):
        first, second = _stored_values(chunk, follower, False)
        firsts, seconds = firsts | first, seconds | second
    is_signed = (firsts | seconds) < 0
    if is_signed:
        firsts = seconds = 0
        for follower in range(start, end):
            first, second = _stored_values(chunk, follower, True)
            firsts, seconds = firsts | first, seconds | second
    key_bits = bit_length(as_int(keys[np.uint64(end - 1)]) - base) if end > start else 0
    first_bits, second_bits = bit_length(firsts), bit_length(seconds)
    shape = key_bits | first_bits << 5 | second_bits << 10
    if max(first_bits, second_bits) >= WIDE:
        shape, key_bits, first_bits, second_bits = WIDE << 5, 32, 64, 64
    store_u64(data, at, shape | SIGNED * is_signed)
    bit, stride = at + 2 << 3, key_bits + first_bits + second_bits
    for follower in range(start, end):
        key = as_int(keys[np.uint64(follower)]) - base
        first, second = _stored_values(chunk, follower, is_signed)
        if stride <= WIDEST_FIELD:
            put_field(data, bit, key | (first | second << first_bits) << key_bits)
        else:
            put_field(data, bit, key)
            put_field(data, bit + key_bits, first)
            put_field(data, bit + key_bits + first_bits, second)
        bit += stride
    return bit + 7 >> 3


@inline
def _stored_values(chunk: Counts, follower: int, is_signed: bool) -> tuple[int, int]:
    count, adjusted = chunk.counts[np.uint64(follower)], chunk.adjusted[np.uint64(follower)]
    return (zigzag(adjusted), zigzag(count - 1)) if is_signed else (adjusted - 1, count - adjusted)


@inline
def _put_hidden(data: np.ndarray, at: int, chunk: Counts, start: int, end: int) -> int:
    count = adjusted = types = 0
    for follower in range(start, end):
        if chunk.words[follower] == HIDDEN_MASS:
            count, adjusted = chunk.counts[follower], chunk.adjusted[follower]
        else:
            types = chunk.counts[follower]
    if count > 0 and count == adjusted and count == types:
        return put_varint(data, at, count)
    at = put_varint(data, put_varint(data, at, 0), zigzag(count))
    return put_varint(data, put_varint(data, at, zigzag(adjusted)), zigzag(types))


@inline
def _put_totals(
    data: np.ndarray, at: int, chunk: Counts, context: int, start: int, end: int
) -> int:
    """Writes nothing if the followers are few, and imply their profile."""
    implied, needed, largest = implied_profile(chunk, start, end), end - start > FEW, 0
    for column in range(len(implied)):
        cell = as_int(chunk.profiles[context, column]) if len(chunk.profiles) else implied[column]
        needed, largest = needed | (cell != implied[column]), largest | zigzag(cell)
    if not needed:
        return at
    count = adjusted = 0
    for follower in range(start, end):
        count, adjusted = count + chunk.counts[follower], adjusted + chunk.adjusted[follower]
    sum_bits, bits = bit_length(zigzag(count) | zigzag(adjusted)), bit_length(largest)
    sum_bits = sum_bits if sum_bits <= WIDEST_FIELD else 64
    store_u64(data, at, sum_bits | bits << 8)
    bit = at + 2 << 3
    put_field(data, bit, zigzag(count))
    put_field(data, bit + sum_bits, zigzag(adjusted))
    bit += 2 * sum_bits
    for column in range(len(implied)):
        cell = as_int(chunk.profiles[context, column]) if len(chunk.profiles) else implied[column]
        put_field(data, bit + column * bits, zigzag(cell))
    return bit + len(implied) * bits + 7 >> 3
