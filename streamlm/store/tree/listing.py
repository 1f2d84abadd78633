"""All the followers of a context on a `Path`, and their counts after its shorter contexts.

Each step is a pass over a whole list, so that no follower waits for the memory of the one before.
What is found is of no use if pages have been asked for.
"""

import numpy as np

from streamlm.native import Record, as_int, inline, kernel, prefetch
from streamlm.store.numbers import WIDEST_FIELD, get_field
from streamlm.store.tree.lookup import open_run_at
from streamlm.store.tree.nodes import RUN, SIGNED, follower_values, link_at, narrowed, run_widths
from streamlm.store.tree.pages import Trees, has_bytes
from streamlm.store.tree.path import ABSENT, CHAIN, Path, find_step

_READS_PER_SEARCH = 4  # so many followers are read in the time of a search for one


@kernel
def read_followers(trees: Trees, path: Path, context: np.ndarray, size: np.ndarray) -> None:
    """`list_followers` of a context that is given from its last word back; `size` is int64[1]."""
    for depth in range(len(context) + 1):
        find_step(trees, path, depth, as_int(context[depth - 1]) if depth else 0)
    size[0] = list_followers(trees, path, len(context))


@inline
def list_followers(trees: Trees, path: Path, depth: int) -> int:
    """Sum that context's followers over the trees, into the path. Returns how many there are.

    One that was forgotten may be among them, with a count of 0.
    """
    words, values, size, placed = path.words, path.values, 0, 0
    for tree in range(len(trees.roots)):
        if not path.steps[np.uint64(depth), tree]["size"]:
            continue
        start, end = size, _append(trees, path, tree, depth, size)
        if not start:
            size = end
            continue
        _note_places(path, placed, size)
        placed = size
        for index in range(start, end):
            new = np.uint64(index)
            place = np.uint64(path.places[np.uint64(words[new])])
            if place < np.uint64(start) and words[place] == words[new]:
                values[place, 0] += values[new, 0]
                values[place, 1] += values[new, 1]
            elif size < len(path.places):
                place, size = np.uint64(size), size + 1
                words[place] = words[new]
                values[place, 0], values[place, 1] = values[new, 0], values[new, 1]
    return size


@inline
def lists_shorter_too(path: Path, depth: int) -> bool:
    """Whether `list_followers` fills `shorter` for the depth before: one tree has all, as ranks."""
    holders = ranked = 0
    for tree in range(path.steps.shape[1]):
        if path.steps[np.uint64(depth - 1), tree]["kind"] != ABSENT:
            holders, ranked = holders + 1, path.steps[np.uint64(depth), tree]["ranked"]
    return holders == 1 and ranked != 0


@inline
def count_after(trees: Trees, path: Path, depth: int, size: int) -> None:
    """Fill `shorter` with the values after that context of the first `size` words."""
    words, shorter, placed = path.words, path.shorter, 0
    for index in range(size):
        shorter[index] = 0
    for tree in range(len(trees.roots)):
        stored = path.steps[np.uint64(depth), tree]["size"]
        if stored > _READS_PER_SEARCH * size:
            top = depth
            while path.steps[np.uint64(top), tree]["ranked"]:
                top -= 1
            for index in range(size):
                words[np.uint64(size + index)] = words[index]
            for level in range(top, depth + 1):
                _to_ranks(trees, path, tree, level, size, level == depth)
        elif stored:
            _note_places(path, placed, size)
            placed = size
            for index in range(size, _append(trees, path, tree, depth, size)):
                word = words[np.uint64(index)]
                place = min(np.uint64(path.places[np.uint64(word)]), np.uint64(size - 1))
                place = place if words[place] == word else np.uint64(index)  # which nothing reads
                shorter[place] += path.values[np.uint64(index), np.uint64(path.column)]


@inline
def _note_places(path: Path, start: int, end: int) -> None:
    for index in range(start, end):
        path.places[np.uint64(path.words[np.uint64(index)])] = index


@inline
def _append(trees: Trees, path: Path, tree: int, depth: int, start: int) -> int:
    """List one tree's followers from `start` on. Returns where they end."""
    data, words, values, end = trees.data, path.words, path.values, start
    step, table = path.steps[np.uint64(depth), tree], path.lists[np.uint64(depth), tree]
    last_id = np.uint64(len(path.places) - 1)
    if step["kind"] == CHAIN:
        words[end], values[end, 0], values[end, 1] = min(np.uint64(step["key"]), last_id), 1, 1
        end += 1
    elif table["is_table"] and trees.lacks_pages[0]:  # its runs lie together: ask for all at once
        first_run = table["origin"] - link_at(data, table["at"], table)[1]
        if not has_bytes(trees, first_run, table["origin"]):
            return end
    for number in range(0 if step["kind"] == CHAIN else (step["size"] + RUN - 1) // RUN):
        run, base, left = table, 0, step["size"] - number * RUN
        if table["is_table"]:
            base, distance, _ = link_at(data, table["at"] + number * table["stride"], table)
            run = path.run[0]
            prefetch(data, table["origin"] - distance + 128)
            if not open_run_at(trees, table["origin"] - distance, left, run):
                continue
        _read_run(data, run, base, path, end, min(left, RUN))
        end += min(left, RUN)
    level = depth
    while path.steps[np.uint64(level), tree]["ranked"]:
        level -= 1
        _from_ranks(trees, path, tree, level, start, end, level == depth - 1)
    return end


@inline
def _read_run(data: np.ndarray, run: Record, base: int, path: Path, start: int, size: int) -> None:
    words, values, last_id = path.words, path.values, np.uint64(len(path.places) - 1)
    record, stride, shape = run["at"], run["stride"], run["shape"]
    key_bits, first_bits, _ = run_widths(shape)
    is_plain = (stride <= WIDEST_FIELD) & (shape & SIGNED == 0)
    for index in range(start, start + size):
        if is_plain:  # nearly all are, and one read then gives a whole record
            bits = get_field(data, record, stride)
            key, bits = bits & ~(-1 << key_bits), bits >> key_bits
            adjusted = (bits & ~(-1 << first_bits)) + 1
            count = adjusted + (bits >> first_bits)
        else:
            key = get_field(data, record, key_bits)
            count, adjusted = follower_values(data, record, shape)
        place, record = np.uint64(index), record + stride
        words[place] = min(np.uint64(base + key), last_id)
        values[place, 0], values[place, 1] = count, adjusted


@inline
def _from_ranks(
    trees: Trees, path: Path, tree: int, depth: int, start: int, end: int, notes_values: bool
) -> None:
    """Replace these ranks among the step's followers by their keys."""
    data, words, last_id = trees.data, path.words, np.uint64(len(path.places) - 1)
    step, table = path.steps[np.uint64(depth), tree], path.lists[np.uint64(depth), tree]
    for index in range(start, end):
        rank, key, count, adjusted = words[np.uint64(index)], step["key"], 1, 1
        if step["kind"] != CHAIN and rank < step["size"]:
            run, base, is_there = table, 0, True
            if table["is_table"]:
                first, run = rank & -RUN, path.run[0]
                base, distance, _ = link_at(
                    data, table["at"] + rank // RUN * table["stride"], table
                )
                is_there = open_run_at(trees, table["origin"] - distance, step["size"] - first, run)
            if is_there:
                record = run["at"] + (rank & RUN - 1) * run["stride"]
                key = base + get_field(data, record, run["key_bits"])
                count, adjusted = follower_values(data, record, run["shape"])
        words[np.uint64(index)] = min(np.uint64(key), last_id)
        if notes_values:
            path.shorter[np.uint64(index)] = adjusted if path.column else count


@inline
def _to_ranks(
    trees: Trees, path: Path, tree: int, depth: int, size: int, adds_values: bool
) -> None:
    """Replace the keys behind the `size` words by their ranks among the step's followers, or -1."""
    data, keys, runs = trees.data, path.words[size : 2 * size], path.runs
    step, table = path.steps[np.uint64(depth), tree], path.lists[np.uint64(depth), tree]
    at, stride, key_bits, left = table["at"], table["stride"], table["key_bits"], table["size"]
    is_table = table["is_table"]
    if is_table:
        for index in range(size):
            runs[index] = 0
        while left > 1:
            half = left >> 1
            for index in range(size):
                probed = get_field(data, at + (runs[index] + half) * stride, key_bits)
                runs[index] += half & ~(keys[index] - probed >> 63)
            left -= half
        for index in range(size):
            base, distance, _ = link_at(data, at + runs[index] * stride, table)
            keys[index] -= base
            address = path.values[np.uint64(size + index), 0] = table["origin"] - distance
            prefetch(data, address)
            prefetch(data, address + 40)
    for index in range(size):
        run, first = table, 0
        if is_table:
            run, first = path.run[0], runs[index] * RUN
            address = path.values[np.uint64(size + index), 0]
            if not open_run_at(trees, address, step["size"] - first, run):
                keys[index] = -1
                continue
        record, place, found = narrowed(data, run, keys[index])
        matches = -as_int((get_field(data, record, run["key_bits"]) == keys[index]) & (found > 0))
        keys[index] = first + place | ~matches
        if adds_values:
            count, adjusted = follower_values(data, record, run["shape"])
            path.shorter[index] += (adjusted if path.column else count) & matches
