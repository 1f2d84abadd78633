"""Reading from memory, in chunks of any size."""

import json

from streamlm.base.settings import Settings
from streamlm.text.pieces import ReadOptions
from streamlm.text.pipeline import read_pieces

PLAIN, WORDS, CHARS = (Settings(tokenizer=name) for name in ("whitespace", "words", "chars"))


class Trickle:
    """Gives `step` bytes at a time; if `hesitant`, with a pause before each."""

    def __init__(self, data, step, hesitant):
        self.data, self.step, self.hesitant = data, step, hesitant
        self.offset, self.paused = 0, False

    def read(self, size):
        self.paused = self.hesitant and not self.paused
        if self.paused:
            return None
        data = self.data[self.offset : self.offset + min(size, self.step)]
        self.offset += len(data)
        return data

    def skip_to(self, offset):
        self.offset = offset


def pieces_of(
    data, settings=PLAIN, *, name="in", step=1 << 20, hesitant=False, position=None, **options
):
    stream = Trickle(data.encode() if isinstance(data, str) else data, step, hesitant)
    position = json.loads(json.dumps(position))
    return list(read_pieces(stream, name, settings, ReadOptions(**options), position))


def sentences_in(texts):
    text = b"".join(getattr(each, "text", each) for each in texts).decode()
    lines = text.replace("</s>", "\n").replace("\0", " ").split("\n")
    return [
        " ".join(map(bytes.decode, words)) for line in lines if (words := line.encode().split())
    ]


def read(*arguments, **options):
    return sentences_in(pieces_of(*arguments, **options))


def assert_resumes_anywhere(data, settings=PLAIN, *, steps=(13, 700), **options):
    """Returns the sentences, which are the same from any position and with reads of any size."""
    whole = read(data, settings, **options)
    for step in steps:
        pieces = pieces_of(data, settings, step=step, hesitant=True, **options)
        assert sentences_in(pieces) == whole
        seen = [None]
        for index, piece in enumerate(pieces):
            if piece.position not in seen:
                seen.append(piece.position)
                rest = pieces_of(data, settings, position=piece.position, **options)
                assert sentences_in(pieces[: index + 1] + rest) == whole
                assert (rest or [piece])[-1].position["lines"] == pieces[-1].position["lines"]
    return whole


def lines_of(data, **options):
    """What `score` would answer: a line for each record, even an empty one."""
    text = b"".join(piece.text for piece in pieces_of(data, by_line=True, **options))
    return text.decode().split("\n")[:-1]


def records_of(data, **options):
    pieces = pieces_of(data, by_line=True, keep_records=True, **options)
    return [record for piece in pieces for record in piece.records or []]
