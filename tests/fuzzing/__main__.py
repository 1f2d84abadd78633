"""Fuzzes our parsers, by default each for ten minutes, with bounds checks in every kernel:

    python -m tests.fuzzing [arpa] [counts] [binaries] [rows] [kinds] [--seconds 600] [--seed 1]

Cases run in a child process, so that a crash, a hang or a huge allocation is reported like any
other fault. Each kind of fault is shown once, and its file is kept. `--case N` runs one case again.
"""

import argparse
import faulthandler
import logging
import multiprocessing
import os
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from tests.fuzzing.mutations import chance_for
from tests.fuzzing.parsers import PARSERS

PATIENCE = 40  # processor seconds for a case, which may have to compile a kernel
MOST_BYTES = 4 << 30  # of addresses
STARTED, READ, REFUSED = range(3)


def fuzz(name, seed, seconds, folder):
    """Returns the number of faults."""
    parser, processes = PARSERS[name](folder), multiprocessing.get_context("fork")
    tally, start, spent = processes.RawArray("q", 3), time.monotonic(), sum(os.times()[2:4])

    def keep(fault):
        case = tally[STARTED] - 1
        kept = shutil.copy(parser.case, folder.parent / f"fuzzed-{name}-{seed}-{case}")
        print(f"{name} --seed {seed} --case {case}, kept as {kept}: {fault}", flush=True)

    def run_cases():
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        faulthandler.register(signal.SIGPROF, chain=True)
        places = set()
        while time.monotonic() < start + seconds:
            signal.setitimer(signal.ITIMER_PROF, PATIENCE)
            tally[STARTED] += 1
            try:
                tally[READ if parser.run(chance_for(seed, tally[STARTED] - 1)) else REFUSED] += 1
            except Exception as error:
                if (place := traceback.extract_tb(error.__traceback__)[-1][:2]) not in places:
                    places.add(place)
                    keep("\n" + traceback.format_exc(limit=-5))

    while time.monotonic() < start + seconds:
        (child := processes.Process(target=run_cases)).start()
        child.join()
        if child.exitcode:
            keep(f"the process ended with {child.exitcode}")
    faults = tally[STARTED] - tally[READ] - tally[REFUSED]
    print(
        f"{name}, seed {seed}: {tally[STARTED]} cases in {time.monotonic() - start:.0f} s "
        f"({sum(os.times()[2:4]) - spent:.0f} s of processor time); "
        f"{tally[READ]} read, {tally[REFUSED]} refused, {faults} faults"
    )
    return faults


def main():
    options = argparse.ArgumentParser(usage=__doc__)
    options.add_argument("parsers", nargs="*", default=list(PARSERS))
    options.add_argument("--seconds", type=float, default=600)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--case", type=int)
    asked, faults = options.parse_args(), 0
    # Set only after streamlm is imported, it leaves kernels linked and cached as usual. An index
    # out of bounds then ends the process with SIGILL, and faulthandler names the caller.
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    faulthandler.enable()
    logging.disable()
    for name in asked.parsers:
        with tempfile.TemporaryDirectory() as folder:
            if asked.case is None:
                faults += fuzz(name, asked.seed, asked.seconds, Path(folder))
            else:
                read = PARSERS[name](Path(folder)).run(chance_for(asked.seed, asked.case))
                print("read" if read else "refused")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
