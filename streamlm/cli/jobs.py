"""The headings of `streamlm --help`. A command's file names its own, as `JOB`."""

from enum import StrEnum


class Job(StrEnum):
    LEARN = "Learn from text"
    ASK = "Ask a model"
    FILTER = "Filter a corpus"
    TUNE = "Tune and compare"
    CONVERT = "Shrink and convert"
    MAINTAIN = "Inspect and maintain"
    OTHER = "Other commands"
