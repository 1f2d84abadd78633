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
