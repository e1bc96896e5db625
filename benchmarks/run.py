"""Reruns the speed benchmarks, and prints the table of docs/performance.md. Needs Linux and NumPy."""

import argparse
import os

# Before NumPy is loaded: the references get one core, and the best kernels that it has.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)


def main() -> None:
    import estimators
    import network
    from common import executable

    groups = {
        "estimators": estimators.rows,
        "unary": network.unary,
        "real-time": network.real_time,
        "crowd": network.crowd,
        "growth": network.growth,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=groups, default=list(groups))
    chosen = parser.parse_args().only
    for name in ("csiloop", "csiloop-measure"):
        executable(name)
    print("| work | target | measured | |\n|---|---|---|---|")
    for row in (row for group in chosen for row in groups[group]()):
        verdict = "" if row.met is None else "met" if row.met else "**missed**"
        print(f"| {row.work} | {row.target} | {row.measured} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
