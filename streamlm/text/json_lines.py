"""Records as JSON Lines."""

import json
import reprlib
from itertools import repeat

from streamlm.text.decoder import count_lines
from streamlm.text.fields import BadRecord, as_record, text_of
from streamlm.text.layouts import Records
from streamlm.text.pieces import Record


class JsonLines(Records):
    format = "jsonl"

    def parse(self, text: bytes, first_line: int, final: bool) -> tuple[list[str], list[Record]]:
        try:
            # One call for all is several times faster. The newlines stay, so that a string that
            # is cut short cannot run on into the next record.
            records = json.loads((b"[%b]" % text[:-1].replace(b"\n", b",\n")).decode())
            if len(records) == count_lines(text) and set(map(type, records)) <= {dict}:
                texts: list = list(map(dict.get, records, repeat(self.field)))
                if not set(map(type, texts)) <= {str}:
                    texts = [text_of(record, self.field) for record in records]
                self.spans = range(first_line, first_line + len(records))
                return texts, records
        except (ValueError, BadRecord, RecursionError):
            pass
        texts, records, self.spans = [], [], []
        decoder = json.JSONDecoder(strict=False)
        for number, line in enumerate(text.decode().split("\n"), first_line):
            if line := line.strip(" \t\0\x1a\x1e"):
                try:
                    record = decoder.decode(line)
                    texts.append(text_of(record, self.field))
                    records.append(as_record(record))
                    self.spans.append((number, number + 1))
                except BadRecord as error:
                    self.reject(number, str(error))
                except (ValueError, RecursionError) as error:
                    reason = getattr(error, "msg", "too large or too deep").removesuffix(" at")
                    self.reject(
                        number,
                        f"{reprlib.repr(line)} is not a JSON record ({reason}); mend or remove "
                        "the line, or give --field '' to read the file as plain text",
                    )
        return texts, records
