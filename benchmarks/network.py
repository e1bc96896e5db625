"""Whole cells and unary calls, with all processes on this machine."""

import subprocess
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

from common import Row, csiloop, executable, measure, watched

MB = 1e6


def echo_rate(threads: int) -> float:
    with subprocess.Popen(
        [executable("csiloop-measure"), "echo", str(threads)], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stdout is not None
            return float(
                csiloop(f"load --bs {server.stdout.readline()} --concurrency 32 --seconds 4")["estimates_per_second"]
            )
        finally:
            server.kill()


def unary() -> Iterator[Row]:
    solve, echo = measure("solve")["per_second"], max(echo_rate(1), echo_rate(2))
    sustained = watched("load --concurrency 32 --seconds 5")
    rate = sustained.result["estimates_per_second"]
    share = rate * (1 / solve + 1 / echo)
    measured = f"{share:.0%}: {rate:,.0f} a second; solves alone {solve:,.0f}, echoes alone {echo:,.0f}"
    yield Row("unary `Reconstruct`, S/G = 8/15", "70 % of solve and echo together", measured, share >= 0.7)

    full, flood = csiloop("load --concurrency 64 --seconds 3"), watched(f"load --rate {2 * rate:.0f} --seconds 5")
    report, memory = flood.result, flood.peak_bytes["bs-server"]
    refused = report["errors_by_status"].get("RESOURCE_EXHAUSTED", 0)
    measured = (
        f"{refused:,} of {report['errors']:,} errors are that, in {report['error_latency_ms']['p50']:.1f} ms (p50); "
        f"{report['estimates_per_second']:,.0f} accepted a second, p50 {report['latency_ms']['p50']:.0f} ms and p99 "
        f"{report['latency_ms']['p99']:.0f} ms against {full['latency_ms']['p50']:.0f} and "
        f"{full['latency_ms']['p99']:.0f} ms with a full queue; "
        f"{memory / MB:.0f} MB against {sustained.peak_bytes['bs-server'] / MB:.0f} MB"
    )
    kept = (
        report["latency_ms"]["p99"] < 3 * full["latency_ms"]["p99"] and memory < 2 * sustained.peak_bytes["bs-server"]
    )
    yield Row(
        "twice that rate",
        "`RESOURCE_EXHAUSTED` at once; latency and memory bounded",
        measured,
        refused == report["errors"] and kept,
    )


def stolen_seconds() -> float:
    """The processor time that a virtual machine's host has withheld so far."""
    return int(Path("/proc/stat").read_text().split()[8]) / 100


def paced(scenario: str, users: int, blocks: int) -> str:
    return f"run {scenario} --users {users} --blocks {blocks} --pace realtime"


def real_time() -> Iterator[Row]:
    for scenario, users, blocks, count in [("paper", 16, 3000, 5), ("urban", 4, 1500, 3), ("urban", 16, 300, 1)]:
        # Not watched: reading /proc would itself make blocks late.
        before = stolen_seconds()
        runs = sorted((csiloop(paced(scenario, users, blocks)) for _ in range(count)), key=itemgetter("late_blocks"))
        shares, median = ", ".join(f"{run['late_blocks'] / blocks:.1%}" for run in runs), runs[count // 2]
        measured = (
            f"{shares} of {blocks} blocks late; {median['realtime_factor']:.2f} × real time; "
            f"{median['nmse_db']:.1f} dB; the host withheld {stolen_seconds() - before:.1f} s"
        )
        work = f"`{scenario}`, {users} users, realtime pace"
        if count == 1:
            yield Row(work, "", measured)
            continue
        yield Row(work, "under 1 % late, in the median run", measured, median["late_blocks"] < 0.01 * blocks)
        cpu = watched(paced(scenario, users, blocks)).cpu_seconds.items()
        times = (f"{role.replace('parent', 'monitor')} {1e3 * seconds / blocks:.1f}" for role, seconds in cpu)
        yield Row("its processor time per block, in ms", "", ", ".join(times))
    for scenario, counts in [("paper", (20, 18, 16, 14, 12, 8)), ("urban", (4, 3, 2, 1))]:
        most = next((users for users in counts if csiloop(paced(scenario, users, 3000))["late_blocks"] < 30), 0)
        yield Row(f"the most users of `{scenario}` with under 1 % late", "", f"{most}, of {counts} over 3000 blocks")


def crowd() -> Iterator[Row]:
    few, many = (watched(f"load --users {users} --seconds 10") for users in (100, 1000))
    costs = [1e6 / usage.result["estimates_per_second"] for usage in (few, many)]
    memory = (many.peak_bytes["bs-server"] - few.peak_bytes["bs-server"]) / 900
    errors = many.result["errors"] + many.result["missed_deadlines"]
    cost = f"{costs[1] / costs[0]:.2f} ×: {costs[1]:.0f} µs against {costs[0]:.0f} µs"
    measured = f"{errors} errors; {cost}; {memory / MB:.2f} MB a user"
    met = errors == 0 and costs[1] <= 1.3 * costs[0] and memory < MB
    yield Row("1,000 UEs at the max pace", "no errors; 1.3 × the cost per user of 100; 1 MB a user", measured, met)


def growth() -> Iterator[Row]:
    def cost(flags: str, runs: int = 2) -> tuple[float, float]:
        usages = [watched(f"run {flags}") for _ in range(runs)]
        seconds = sum(usage.result["blocks"] / usage.result["realtime_factor"] for usage in usages) / runs
        return seconds, max(sum(usage.peak_bytes.values()) for usage in usages)

    # As many blocks in all as the long runs have, so that both meet the same noise.
    base = cost("--blocks 100", 20)
    for work, factor, flags in [
        ("M = 256 with P = 256", 8, "--blocks 100 --array ula:256 --subcarriers 256"),
        ("ten times the blocks", 10, "--blocks 1000"),
    ]:
        seconds, memory = (now / before for now, before in zip(cost(flags), base, strict=True))
        yield Row(
            work,
            f"at most {factor} ×, as the work",
            f"time {seconds:.1f} ×, memory {memory:.1f} ×",
            max(seconds, memory) <= factor,
        )
