"""The throughput tables of docs/throughput.md, and the processor time of a block of `dense-urban`."""

import argparse
import json
import os
import subprocess
import tempfile
import time

from common import csiloop, executable

SCHEMES = {
    "`type1`": "--feedback-scheme type1",
    "`etype2`": "--feedback-scheme etype2",
    "`etype2 --subband-cqi`": "--feedback-scheme etype2 --subband-cqi",
    "`predictive`": "--feedback-scheme predictive",
    "`samples --report-bits 279`": "--feedback-scheme samples --report-bits 279",
    "`samples`": "--feedback-scheme samples",
}
# TR 37.910 evaluates the same network at 4 GHz, with ideal UEs and an ideal uplink.
CASES = {
    "dense-urban": "",
    "tr-37910": "--carrier-ghz 4 --noise-figure-db 7 --phase-jitter-deg 0 --timing-jitter-ns 0 --report-loss 0",
}


def table(flags: str, schemes: list[str], seeds: int) -> None:
    print("| scheme | bits in a report | cell, Mbit/s | 5 % user, Mbit/s | BLER | applied SGCS |\n" + "|---" * 6 + "|")
    for name in schemes:
        with tempfile.TemporaryDirectory() as folder:
            sweep = f"sweep dense-urban {SCHEMES[name]} {flags} --vary seed=1 --repeats {seeds} --out {folder}"
            point = csiloop(sweep)["points"][0]["results"]
        figures = f"{point['throughput_mbps']:.1f} | {point['edge_throughput_mbps']:.2f}"
        quality = f"{100 * point['bler']:.1f} % | {point['applied_sgcs']:.2f}"
        print(f"| {name} | {5 * point['report_bits']:.0f} | {figures} | {quality} |", flush=True)
    perfect = f"{point['perfect_csi_throughput_mbps']:.1f} | {point['perfect_csi_edge_throughput_mbps']:.2f}"
    print(f"| perfect, free CSI | | {perfect} | | |")


def block_ms(flags: str) -> float:
    """On one core, in one process, scoring included. A short run is taken off a long one, and with it the start."""

    def seconds(blocks: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            sweep = f"sweep dense-urban {flags} --vary blocks={blocks} --out {folder} --json"
            start = time.perf_counter()
            done = subprocess.run(
                [executable("csiloop"), *sweep.split()],
                check=True,
                stdout=subprocess.PIPE,
                preexec_fn=lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))}),
            )
            assert json.loads(done.stdout)["points"][0]["results"]["blocks"] == blocks
            return time.perf_counter() - start

    return 1e3 * (seconds(700) - seconds(200)) / 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=[*CASES, "speed"])
    parser.add_argument("--seeds", type=int, default=8)
    arguments, further = parser.parse_known_args()
    if arguments.what == "speed":
        for name, flags in SCHEMES.items():
            print(f"| {name} | {block_ms(' '.join([flags, *further])):.2f} ms |", flush=True)
    else:
        schemes = list(SCHEMES)[: 3 if arguments.what == "tr-37910" else None]
        table(" ".join([CASES[arguments.what], *further]), schemes, arguments.seeds)


if __name__ == "__main__":
    main()
