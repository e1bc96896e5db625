"""Checks over long runs that more bits or SNR do no harm, and that every scheme knows its error.

Prints each run's real and predicted error. The prediction must hold in each quarter of the run.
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
    "--channel cdl-c --array upa:1x4x2 --subcarriers 12 --block-ms 5 --block-slots 840 --cycle-blocks 1000 "
    "--speed-kmh 3 --users 1 --streams 0"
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
MOST_COST_DB = 1.0
MOST_FLATTERY_DB = 3.0
STRETCHES = 4


@dataclass
class Errors:
    real_db: float
    predicted_db: float
    worst_flattery_db: float


def mean_db(values: list[float]) -> float:
    return 10 * math.log10(fmean(values))


def measure(binary: str, flags: str) -> Errors:
    with tempfile.TemporaryDirectory() as folder:
        command = [binary, "run", *f"{CELL} {flags}".split(), "--deadline-ms", "60000", "--out", folder, "--log-level", "error"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        with (Path(folder) / "blocks.csv").open(newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["predicted_nmse_db"]]
    real = [float(row["nmse"]) if row["nmse"] else 1 - float(row["subband_sgcs"] or 0) for row in rows]
    predicted = [10 ** (float(row["predicted_nmse_db"]) / 10) for row in rows]
    stretches = [slice(i * len(rows) // STRETCHES, (i + 1) * len(rows) // STRETCHES) for i in range(STRETCHES)]
    flattery_db = max(mean_db(real[stretch]) - mean_db(predicted[stretch]) for stretch in stretches)
    return Errors(mean_db(real), mean_db(predicted), flattery_db)


def check(binary: str, ladder: list[str], flags: str, jobs: int) -> int:
    """Prints a row for each setting of one scheme, and returns the number of runs that failed."""
    points = list(product(range(len(ladder)), SNRS_DB))
    with ThreadPoolExecutor(jobs) as pool:
        runs = pool.map(lambda point: measure(binary, f"{ladder[point[0]]} --snr-db {point[1]} {flags}"), points)
        errors = dict(zip(points, runs, strict=True))
    failures = 0
    for rung, settings in enumerate(ladder):
        cells = []
        for snr_db in SNRS_DB:
            own = errors[rung, snr_db]
            least_db = min(other.real_db for point, other in errors.items() if point[0] <= rung and point[1] <= snr_db)
            holds = own.real_db <= least_db + MOST_COST_DB and own.worst_flattery_db <= MOST_FLATTERY_DB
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
    binary, flags = options.binary or executable("csiloop"), f"--blocks {options.blocks} {options.flags}"
    print("| real / predicted error, dB |", " | ".join(f"{snr_db} dB" for snr_db in SNRS_DB), "|")
    print("|---" * (1 + len(SNRS_DB)) + "|")
    sys.exit(sum(check(binary, LADDERS[name], flags, options.jobs) for name in options.only) > 0)


if __name__ == "__main__":
    main()
