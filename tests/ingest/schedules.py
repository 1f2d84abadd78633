"""Random schedules of all that happens to logs, checked against a plain count of their lines.

A follower is driven step by step in this process, so that a seed gives the same schedule each
time, and a kill is a writer that is dropped without a commit.
"""

import contextlib
import gzip
import os
import random
import shutil
import warnings
from collections import Counter
from unittest.mock import patch

from streamlm import InputError, Model
from streamlm.base.resources import Resources
from streamlm.ingest.follower import Follower
from streamlm.ingest.ingestion import Ingestion, IngestOptions
from streamlm.ingest.learner import Learner
from streamlm.store.writer import write_model
from streamlm.text.pieces import ReadOptions
from tests.ingest.support import counts_of

STEPS = 40
_RESOURCES = Resources.of("256M", 1)


class Log:
    """A live file, and its rotations with the newest first."""

    def __init__(self, path):
        self.path, self.rotations, self.days = path, [], 0
        self.still_open = None  # the rotation that the logger has not let go of


class World:
    def __init__(self, folder, seed):
        self.random, self.history = random.Random(seed), []
        self.folder, self.model = folder / "logs", folder / "model.db"
        (self.folder / "archive").mkdir(parents=True)
        Model.create(self.model, 1).close()
        self.by_folder, self.dated, self.follows = (self.chance(p) for p in (0.5, 0.3, 0.7))
        self.banner = self.random.choice(["", "", "banner", "banner" * 60])
        self.logs = [Log(self.folder / name) for name in ("app.log", "web")[: 1 + self.chance(0.3)]]
        self.paths = [str(self.folder)] if self.by_folder else [str(x.path) for x in self.logs]
        self.written, self.follower, self.running = Counter(), None, contextlib.ExitStack()
        self.in_transit = False
        for log in self.logs:
            self.create(log)
        self.catch_up()

    def chance(self, probability):
        return self.random.random() < probability

    def play(self):
        acts = [self.append, self.rename, self.copy_and_truncate, self.compress, self.write_late]
        acts += [self.move, self.delete, self.read, self.stop, self.kill]
        with self.running:
            for act in self.random.choices(acts, [9, 3, 3, 3, 2, 1, 1, 9, 2, 2], k=STEPS):
                log = self.random.choice(self.logs)
                self.history.append(f"{act.__name__} {log.path.name}")
                act(log)
            self.catch_up()
            self.stop()
        self.ingest()

    # What loggers and administrators do.

    def write(self, path, lines):
        self.written.update(lines)
        with open(path, "a") as file:
            file.write("".join(f"{line}\n" for line in lines))

    def new_lines(self):
        first, count = len(self.written), self.random.choice([1, 1, 2, 5, 40])
        return [f"line-{first + n:05}-{'x' * self.random.randrange(20, 60)}" for n in range(count)]

    def create(self, log):
        self.write(log.path, [self.banner] if self.banner else [])

    def append(self, log):
        lines = self.new_lines()
        if self.follower and self.chance(0.2):  # the follower sees half a line
            with open(log.path, "a") as file:
                file.write(lines[0][:9])
                file.flush()
                self.read()
                file.write(f"{lines[0][9:]}\n")
            self.written[lines.pop(0)] += 1
        self.write(log.path, lines)

    def write_late(self, log):
        if log.still_open in log.rotations:
            self.write(log.still_open, self.new_lines())

    def next_rotation(self, log):
        """Make room for it."""
        log.days, log.still_open = log.days + 1, None
        if self.dated:
            return log.path.with_name(f"{log.path.name}-202401{log.days:02}")
        for index, path in reversed(list(enumerate(log.rotations))):
            if path.parent == self.folder:
                suffix = ".gz" * (path.suffix == ".gz")
                number = int(path.name.removesuffix(".gz").rpartition(".")[2]) + 1
                log.rotations[index] = path.rename(f"{log.path}.{number}{suffix}")
        return log.path.with_name(f"{log.path.name}.1")

    def rename(self, log):
        log.rotations.insert(0, log.path.rename(self.next_rotation(log)))
        log.still_open = log.rotations[0]
        if self.follower:
            self.meanwhile()
        self.create(log)

    def copy_and_truncate(self, log):
        log.rotations.insert(0, self.next_rotation(log))
        self.write_in_steps(log.rotations[0], log.path.read_bytes())
        os.truncate(log.path, 0)
        self.meanwhile()
        self.create(log)

    def compress(self, log):
        if plain := [path for path in log.rotations if path.suffix != ".gz"]:
            path = self.random.choice(plain)
            packed = path.with_name(f"{path.name}.gz")
            self.write_in_steps(packed, gzip.compress(path.read_bytes(), mtime=0))
            if self.chance(0.7):
                shutil.copystat(path, packed)
            path.unlink()
            log.rotations[log.rotations.index(path)] = packed

    def move(self, log):
        """To the archive, on the same disk or as `mv` does it across two."""
        if self.by_folder and log.rotations and (path := log.rotations[-1]).parent == self.folder:
            target = self.folder / "archive" / str(len(self.history)) / path.name
            target.parent.mkdir()
            if self.chance(0.5):
                path.rename(target)
            else:
                self.write_in_steps(target, path.read_bytes())
                shutil.copystat(path, target)
                path.unlink()
            log.rotations.pop()

    def delete(self, log):
        """What has been read; or the live log, with lines that only an open descriptor has."""
        self.catch_up()
        if log.rotations and self.chance(0.7):
            log.rotations.pop().unlink()
            if self.banner:  # else a new file of that name might be the old one, grown
                self.catch_up()
            return
        if self.follower:
            self.append(log)
            self.catch_up()
            self.append(log)
            log.path.unlink()
            self.create(log)
            self.catch_up()
            return
        log.path.unlink()
        if self.banner and self.by_folder:
            self.ingest()
        elif self.banner:
            self.catch_up(follow=True)
        self.create(log)
        self.append(log)
        try:
            self.ingest()
        except InputError as error:
            assert "that file alone with --again" in str(error)
            with Model(self.model) as model:
                model.ingest_files(log.path, again=True)

    def write_in_steps(self, path, data):
        """A follower may look at any moment, even at a file that is only half there."""
        self.in_transit = True
        with open(path, "wb", buffering=0) as file:
            for part in (b"", data[: len(data) // 2], data[len(data) // 2 :]):
                file.write(part)
                self.meanwhile()
        self.in_transit = False

    def meanwhile(self):
        if self.follower and self.chance(0.3):
            self.history.append("(looks)")
            self.step()

    # What the reader does.

    def start(self):
        writer = self.running.enter_context(write_model(self.model, _RESOURCES))
        options = IngestOptions(ReadOptions(following=True), commit_every=1e9)
        self.ingestion = Ingestion(Learner(writer), options)
        self.follower = Follower(self.ingestion, self.paths)
        self.running.callback(self.follower.close)

    def scan(self):
        with patch("streamlm.ingest.strangers.SETTLING_SECONDS", 1e9 * self.in_transit):
            for _ in range(4):
                if self.follower.scan():
                    break

    def step(self):
        if self.chance(0.7):
            self.scan()
        for _ in range(self.random.choice([1, 2, 5, 30])):
            self.follower.read_round()
        if self.chance(0.5):
            self.ingestion.commit()

    def read(self, _log=None):
        if not self.follower and self.follows and self.chance(0.8):
            self.start()
        self.step() if self.follower else self.ingest()

    def ingest(self):
        with Model(self.model, memory="256M", threads=1) as model:
            model.ingest_files(self.paths)

    def catch_up(self, follow=False):
        if not (self.follower or follow):
            self.ingest()
            return
        if started := not self.follower:
            self.start()
        for _ in range(2):
            self.scan()
            while self.follower.read_round():
                pass
        self.ingestion.commit()
        if started:
            self.stop()

    def stop(self, _log=None):
        if self.follower:
            with patch("streamlm.ingest.strangers.SETTLING_SECONDS", 0):
                self.follower.finish()
        self.kill()

    def kill(self, _log=None):
        self.running.close()
        self.follower = None


def play(folder, seed):
    """The lines whose count is wrong, each with its excess; and what was done."""
    with (
        warnings.catch_warnings(action="ignore"),
        patch("streamlm.text.compression.READ_BYTES", 300),  # so that backlogs take many steps
        patch("streamlm.ingest.follower._LAST_READING_SECONDS", 0),
    ):
        world = World(folder, seed)
        world.play()
    with Model(world.model) as model:
        counted = Counter(counts_of(model))
        counted["lines in all"] = model.info()["sentences"] - world.written.total()
    counted.subtract(world.written)
    return {line: excess for line, excess in counted.items() if excess}, world
