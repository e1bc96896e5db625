"""The table of docs/real-ues.md: every scheme's net sum rate under each impairment, and under all together."""

import argparse
import tempfile

from common import csiloop

SCHEMES = {
    "`type1`": "--feedback-scheme type1",
    "`etype2`": "--feedback-scheme etype2",
    "`predictive`": "--feedback-scheme predictive --report-bits 64",
    "`samples`, 279 bits": "--feedback-scheme samples --report-bits 279",
    "`samples`, raw": "--feedback-scheme samples",
}
IMPAIRMENTS = [
    "--phase-jitter-deg 180",
    "--timing-jitter-ns 65",
    "--frequency-offset-hz 100",
    "--gain-jitter-db 1.5",
    "--port-error-deg 10 --port-error-db 0.7",
    "--report-loss 0.1",
]
FURTHER = ["--timing-jitter-ns 250", "--report-loss 0.5"]


def figures(flags: str, seeds: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        [point] = csiloop(f"sweep nr-rx4 --blocks 100 {flags} --vary seed=1 --repeats {seeds} --out {folder}")["points"]
    return dict(point["results"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    seeds = parser.parse_args().seeds
    conditions = {"none": ""} | {f"`{flags}`": flags for flags in IMPAIRMENTS}
    conditions |= {"all six together": " ".join(IMPAIRMENTS)} | {f"`{flags}`": flags for flags in FURTHER}
    print(f"| impairment | {' | '.join(SCHEMES)} |\n{'|---' * (len(SCHEMES) + 1)}|")
    for name, flags in conditions.items():
        points = [figures(f"{scheme} {flags}", seeds) for scheme in SCHEMES.values()]
        if not flags:
            print(f"| bits in a report | {' | '.join(format(point['report_bits'], ',.0f') for point in points)} |")
        print(f"| {name} | {' | '.join(format(point['net_sum_rate'], '.1f') for point in points)} |", flush=True)


if __name__ == "__main__":
    main()
