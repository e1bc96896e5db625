"""Compares UMa and UMi with the companies that calibrated TR 38.901, and draws ours over theirs.

    python3 benchmarks/calibration.py [COMPANIES.csv] [--users N] [--figure docs/images/calibration.svg]

COMPANIES.csv has a row for each point of 3GPP's R1-165974 and R1-165975, with the columns case, scenario, metric,
percentile, mean, min and max. Without it, only our percentiles are printed. The figure needs it, and matplotlib.
"""

import argparse
import csv
import subprocess
from collections import defaultdict
from pathlib import Path

from propagation import example

Key = tuple[str, str, str]
LABELS = {
    ("large", "gain_db"): "large scale: coupling gain, dB",
    ("large", "sinr_db"): "large scale: SINR, dB",
    ("large", "sir_db"): "large scale: SIR, dB",
    ("config1", "gain_db"): "with fading: coupling gain, dB",
    ("config1", "sir_db"): "with fading: SIR, dB",
    ("config1", "ds_ns"): "delay spread, ns",
    ("config1", "asd_deg"): "ASD, degrees",
    ("config1", "zsd_deg"): "ZSD, degrees",
    ("config1", "asa_deg"): "ASA, degrees",
    ("config1", "zsa_deg"): "ZSA, degrees",
    ("config2", "sv1_db"): "first eigenvalue, dB",
    ("config2", "sv2_db"): "second eigenvalue, dB",
}


def key_of(row: dict[str, str]) -> Key:
    return row["case"], row["scenario"].lower(), row["metric"]


def measure(users: int) -> dict[Key, dict[int, float]]:
    text = subprocess.run([example("calibration"), str(users)], check=True, stdout=subprocess.PIPE, text=True).stdout
    curves: dict[Key, dict[int, float]] = defaultdict(dict)
    for row in csv.DictReader(text.splitlines()):
        curves[key_of(row)][int(row["percentile"])] = float(row["value"])
    return curves


def draw(ours: dict[Key, dict[int, float]], theirs: list[dict[str, str]], path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "csiloop"})
    figure, panels = plt.subplots(4, 3, figsize=(11, 11), sharey=True, layout="constrained")
    for panel, ((case, metric), label) in zip(panels.flat, LABELS.items(), strict=True):
        for model, name, colour in [("uma", "UMa", "#0072b2"), ("umi", "UMi", "#d55e00")]:
            rows = [row for row in theirs if key_of(row) == (case, model, metric)]
            percents, curve = [int(row["percentile"]) for row in rows], ours[case, model, metric]
            if rows[0]["min"]:
                least, most = ([float(row[end]) for row in rows] for end in ("min", "max"))
                style = {"color": colour, "alpha": 0.2, "linewidth": 0}
                panel.fill_betweenx(percents, least, most, label=f"{name}: the companies' range", **style)
            panel.plot([float(row["mean"]) for row in rows], percents, ".", color=colour, label="their mean")
            panel.plot([curve[percent] for percent in range(3, 98)], range(3, 98), color=colour, label="csiloop")
        panel.set_xlabel(label)
    for panel in panels[:, 0]:
        panel.set_ylabel("users, %")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("companies", type=Path, nargs="?")
    parser.add_argument("--users", type=int, default=20_000)
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    if options.figure and not options.companies:
        parser.error("--figure needs the companies' results")
    lines = options.companies.read_text(encoding="utf-8-sig").splitlines() if options.companies else []
    theirs, ours = [row for row in csv.DictReader(lines) if row["mean"]], measure(options.users)

    ranged, misses = [row for row in theirs if row["min"]], 0
    for row in ranged:
        value = ours[key_of(row)][int(row["percentile"])]
        if not float(row["min"]) <= value <= float(row["max"]):
            misses += 1
            print("outside:", *key_of(row), f"at {row['percentile']} %: {value:.2f}, not {row['min']} to {row['max']}")
    if ranged:
        print(f"{len(ranged) - misses} of {len(ranged)} points lie within the companies' range")
    gaps: dict[Key, list[float]] = defaultdict(list)
    for row in (row for row in theirs if not row["min"]):
        gaps[key_of(row)].append(abs(ours[key_of(row)][int(row["percentile"])] - float(row["mean"])))
    for key, values in gaps.items():
        print(*key, f"is within {max(values):.2f} dB of their mean")
    for key, curve in ours.items():
        print(*key, "at 5, 10, 20, 30, 50, 70, 80, 90 and 95 %:", end="")
        print(*(f" {curve[percent]:.1f}" for percent in (5, 10, 20, 30, 50, 70, 80, 90, 95)))
    if options.figure:
        draw(ours, theirs, options.figure)


if __name__ == "__main__":
    main()
