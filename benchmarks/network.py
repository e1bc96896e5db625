"""Whole cells and unary calls, with all processes on this machine."""

import subprocess
from collections.abc import Iterator

from common import Row, Usage, csiloop, executable, measure, watched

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


def late_share(scenario: str, users: int, blocks: int) -> tuple[float, Usage]:
    usage = watched(f"run {scenario} --users {users} --blocks {blocks} --pace realtime")
    return usage.result["late_blocks"] / blocks, usage


def real_time() -> Iterator[Row]:
    for scenario, users, target in [("paper", 16, True), ("urban", 4, True), ("urban", 16, False)]:
        blocks = 4000 if target else 600
        late, usage = late_share(scenario, users, blocks)
        pace, nmse_db = usage.result["realtime_factor"], usage.result["nmse_db"]
        measured = f"{late:.2%} of {blocks} blocks late, {pace:.2f} × real time; {nmse_db:.1f} dB"
        yield Row(
            f"`{scenario}`, {users} users, realtime pace",
            "under 1 % late" if target else "",
            measured,
            late < 0.01 if target else None,
        )
        if target:
            times = (
                f"{role.replace('parent', 'monitor')} {1e3 * seconds / blocks:.2f}"
                for role, seconds in usage.cpu_seconds.items()
            )
            yield Row("its processor time per block, in ms", "", ", ".join(times))
    held = [users for users in range(8, 25, 4) if late_share("paper", users, 1500)[0] < 0.01]
    yield Row(
        "the most users of `paper` with under 1 % late", "", f"{max(held, default=0)}, in steps of 4, over 1500 blocks"
    )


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
    def cost(flags: str) -> tuple[float, float]:
        usage = watched(f"run {flags}")
        return usage.result["blocks"] / usage.result["realtime_factor"], sum(usage.peak_bytes.values())

    base = cost("--blocks 200")
    for work, factor, flags in [
        ("M = 256 with P = 256", 8, "--blocks 200 --array ula:256 --subcarriers 256"),
        ("ten times the blocks", 10, "--blocks 2000"),
    ]:
        seconds, memory = (now / before for now, before in zip(cost(flags), base, strict=True))
        yield Row(
            work,
            f"at most {factor} ×, as the work",
            f"time {seconds:.1f} ×, memory {memory:.1f} ×",
            max(seconds, memory) <= factor,
        )
