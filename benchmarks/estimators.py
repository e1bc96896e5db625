"""The estimators beside their NumPy references: one core, one run, the same inputs."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from common import Row, csiloop, measure
from reference import angle_delay, paper
from reference.paper import Complex

NOISE = 0.01
P_TH = paper.THRESHOLDS[20][0]


def channels(settings: str) -> Complex:
    """[channel, subcarrier, antenna], at unit mean energy per subcarrier."""
    with tempfile.TemporaryDirectory() as folder:
        csiloop(f"channels {settings} --out {folder}/h.npy")
        h = np.load(f"{folder}/h.npy").astype(complex)
    h /= np.sqrt(np.mean(np.sum(np.abs(h) ** 2, axis=-1), axis=(1, 2)))[:, None, None, None]
    return np.reshape(h, (-1, *h.shape[2:]))


def feedback(pilots: Complex, h: Complex) -> Complex:
    r = paper.apply(pilots, h)
    return r + np.sqrt(NOISE) * paper.gaussian(np.random.default_rng(2), *r.shape)


def ours(task: str, pilots: Complex, h: Complex) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        for name, array in {"pilots": pilots, "feedback": feedback(pilots, h), "channels": h}.items():
            np.save(Path(folder) / name, array)
        return measure("estimate", task, folder)


def reference(solve: Callable[[Complex], Complex], r: Complex, h: Complex) -> tuple[float, float]:
    """Seconds per estimate, from the median of three passes, and the NMSE in dB."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        estimates = [solve(samples) for samples in r]
        times.append((time.perf_counter() - start) / len(r))
    errors = [
        paper.energy(estimate - truth) / paper.energy(truth) for estimate, truth in zip(estimates, h, strict=True)
    ]
    return float(np.median(times)), 10 * np.log10(np.mean(errors))


def compared(work: str, target: int, own: Any, baseline: tuple[float, float]) -> Row:
    ratio = baseline[0] / own["seconds"]
    times = f"{1e3 * own['seconds']:.2f} ms against {1e3 * baseline[0]:.0f} ms"
    return Row(
        work,
        f"{target} × NumPy",
        f"{ratio:.0f} ×: {times}; {own['nmse_db']:.1f} dB against {baseline[1]:.1f} dB",
        ratio >= target,
    )


def sparse(task: str, sparsity: int, slots: int) -> tuple[Any, tuple[float, float]]:
    h = channels(f"--users 12 --blocks 1 --sparsity {sparsity} --support scattered")
    pilots = np.exp(2j * np.pi * np.random.default_rng(1).random((64, slots, 128)))
    # The reference works on beams. Its transforms are not timed; ours back to the antennas is.
    phi, beams = np.fft.ifft(pilots, norm="ortho"), np.fft.fft(h, norm="ortho")

    def solve(r: Complex) -> Complex:
        return paper.dsamp(phi, r, P_TH)[0] if task == "dsamp" else paper.acquire_corrected(phi, r, 10, P_TH, NOISE)[0]

    return ours(task, pilots, h), reference(solve, feedback(pilots, h), beams)


def rows() -> Iterator[Row]:
    peak = measure("peak")
    for sparsity, slots in [(8, 15), (14, 30)]:
        own, baseline = sparse("dsamp", sparsity, slots)
        yield compared(f"one DSAMP solve, S/G = {sparsity}/{slots}", 40, own, baseline)
        share = f"{own['flops'] / 1e9:.0f} of {peak['flops'] / 1e9:.0f} GFLOP/s, {own['flops'] / peak['flops']:.0%}"
        yield Row(f"its share of the core's peak ({peak['backend']})", "", share)
    yield compared("one adaptive acquisition, S = 14 from G₀ = 10", 80, *sparse("acquire", 14, 30))

    pilots = angle_delay.orthogonal_pilots(np.random.default_rng(1), 64, 36, 128)
    first, h = pilots[:, :8].copy(), channels("cdl-c-reference --users 4 --blocks 1")
    baseline = reference(lambda r: angle_delay.estimate(first, r, NOISE), feedback(first, h), h)
    yield compared("an angle-delay estimate from 8 slots, CDL-C", 15, ours("angle-delay", first, h), baseline)
    yield compared(
        "a tracking step from 4 slots, against that same baseline",
        60,
        ours("track", pilots, channels("cdl-c-reference --users 1")),
        baseline,
    )

    rate = measure("model", "cdl-c")["per_second"]
    yield Row("CDL-C channels, one core", "7,000 user-blocks a second", f"{rate:,.0f}", rate >= 7000)
