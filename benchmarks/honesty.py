"""Checks over long runs that more bits or SNR do no harm, and that every scheme knows its error.

Prints each run's real and predicted error.
A codebook tells only directions, so its error is 1 - SGCS. Exits with 1 if a run fails a check.
"""

import argparse
import csv
import math
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean

from common import executable

CELL = (
    "--channel cdl-c --array upa:1x4x2 --subcarriers 12 --block-slots 840 --cycle-blocks 1000 "
    "--speed-kmh 3 --users 1 --streams 0 --log-level error"
)
SNRS_DB = [-10, 10, 30, 50]
RAW = "--slots 4 --tracking-slots 4"
# Each scheme's settings, from the fewest bits to the most.
LADDERS = {
    "raw": [f"{RAW} --feedback-bits 2", RAW],
    "budget": [f"--report-bits {bits}" for bits in (64, 279, 1024)],
    "type1": ["--feedback-scheme type1"],
    "etype2": [f"--feedback-scheme etype2 --codebook-combination {number}" for number in (1, 6)],
    "predictive": [f"--feedback-scheme predictive --report-bits {bits}" for bits in (32, 279)],
}
CODEBOOKS = {"type1", "etype2"}
MOST_COST_DB = 1.0
MOST_FLATTERY_DB = 3.0
BLOCK_MS = 5
CODEBOOK_STRIDE = 100


@dataclass
class Errors:
    real_db: float
    predicted_db: float


def table(binary: str, arguments: str, name: str) -> list[dict[str, str]]:
    """The rows of the CSV file `name` that a command writes."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([binary, *arguments.split(), "--out", folder], check=True, stdout=subprocess.DEVNULL)
        with (Path(folder) / name).open(newline="") as file:
            return list(csv.DictReader(file))


def of_channels(binary: str, flags: str, blocks: int) -> Errors:
    """A sweep of one point runs in one process, which is ten times as quick."""
    (row,) = table(binary, f"sweep {flags} --blocks {blocks} --block-ms {BLOCK_MS} --vary seed=1", "sweep.csv")
    return Errors(float(row["nmse_db"]), float(row["predicted_nmse_db"]))


def of_directions(binary: str, flags: str, blocks: int) -> Errors:
    """Only a record has a codebook's predicted error. It remembers nothing, so fewer and longer blocks will do."""
    timing = f"--blocks {math.ceil(blocks / CODEBOOK_STRIDE)} --block-ms {BLOCK_MS * CODEBOOK_STRIDE}"
    rows = table(binary, f"run {flags} {timing} --deadline-ms 60000", "blocks.csv")
    rows = [row for row in rows if row["predicted_nmse_db"]]
    real = fmean(1 - float(row["subband_sgcs"]) for row in rows)
    predicted = fmean(10 ** (float(row["predicted_nmse_db"]) / 10) for row in rows)
    return Errors(10 * math.log10(real), 10 * math.log10(predicted))


def check(binary: str, scheme: str, options: argparse.Namespace) -> int:
    """Prints a row for each setting of one scheme, and returns the number of runs that failed."""
    ladder, measure = LADDERS[scheme], of_directions if scheme in CODEBOOKS else of_channels
    points = list(product(range(len(ladder)), SNRS_DB))

    def at(point: tuple[int, int]) -> Errors:
        return measure(binary, f"{CELL} {ladder[point[0]]} --snr-db {point[1]} {options.flags}", options.blocks)

    with ThreadPoolExecutor(options.jobs) as pool:
        errors = dict(zip(points, pool.map(at, points), strict=True))
    failures = 0
    for rung, settings in enumerate(ladder):
        cells = []
        for snr_db in SNRS_DB:
            own = errors[rung, snr_db]
            least_db = min(other.real_db for point, other in errors.items() if point[0] <= rung and point[1] <= snr_db)
            holds = own.real_db <= min(least_db + MOST_COST_DB, own.predicted_db + MOST_FLATTERY_DB)
            failures += not holds
            cells.append(f"{own.real_db:.1f} / {own.predicted_db:.1f}{'' if holds else ' FAILS'}")
        print(f"| `{settings}` | {' | '.join(cells)} |", flush=True)
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", nargs="?", help="the csiloop to run; by default, a release build is made")
    parser.add_argument("--blocks", type=int, default=20_000)
    parser.add_argument("--only", nargs="+", choices=LADDERS, default=list(LADDERS))
    parser.add_argument("--flags", default="", help="more flags for every run, as in --flags='--report-loss 0.5'")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    options = parser.parse_args()
    binary = options.binary or executable("csiloop")
    print("| real / predicted error, dB |", " | ".join(f"{snr_db} dB" for snr_db in SNRS_DB), "|")
    print("|---" * (1 + len(SNRS_DB)) + "|")
    sys.exit(sum(check(binary, scheme, options) for scheme in options.only) > 0)


if __name__ == "__main__":
    main()
