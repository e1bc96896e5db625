"""Compares rows of the BLER table, crates/mac/data/bler.csv, with Sionna's 5G LDPC decoder on an AWGN channel.

    pip install sionna-no-rt==1.2.2
    python3 benchmarks/sionna_bler.py

It runs on one thread, and fails if a row's SNR at 10 % errors differs by more than 0.5 dB.
"""

import csv
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import NormalDist

TABLE = Path(__file__).resolve().parents[1] / "crates/mac/data/bler.csv"
# Bits per symbol, code rate times 1024, and bits of a code block. Sionna has no code rate below 1/5.
ROWS = ((2, 308, 512), (2, 602, 3840), (4, 490, 1024), (6, 666, 2048), (8, 797, 8448), (8, 948, 3840))
TARGET = 0.1
TOLERANCE_DB = 0.5
# The table has 20 layered iterations, and flooding needs about twice as many.
ITERATIONS = 40
BATCH = 25
LEAST_BLOCKS = 100
BITS_PER_POINT = 250_000
MOST_POINTS = 12


def sionna_link(order: int, rate: float, bits: int, base_graph: str, blocks: int) -> Callable[[float], float]:
    """Returns the block error rate as a function of Es/N0 in dB."""
    # Imported by name, so that the type check does not need Sionna.
    tf, phy = importlib.import_module("tensorflow"), importlib.import_module("sionna.phy")
    encoder = phy.fec.ldpc.LDPC5GEncoder(bits, order * round(bits / rate / order), order, bg=f"bg{base_graph}")
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=ITERATIONS)
    mapper, demapper = phy.mapping.Mapper("qam", order), phy.mapping.Demapper("app", "qam", order)
    source, channel = phy.mapping.BinarySource(), phy.channel.AWGN()

    def batch_errors(noise: object) -> object:
        sent = source([BATCH, bits])
        decoded = decoder(demapper(channel(mapper(encoder(sent)), noise), noise))
        return tf.math.count_nonzero(tf.reduce_any(tf.not_equal(sent, decoded), axis=1))

    compiled = tf.function(batch_errors)

    def error_rate(snr_db: float) -> float:
        errors = sum(int(compiled(tf.constant(10 ** (-snr_db / 10)))) for _ in range(blocks // BATCH))
        # Half an error keeps the normal quantile finite.
        return min(max(errors, 0.5), blocks - 0.5) / blocks

    return error_rate


def crossing_db(error_rate: Callable[[float], float], snr_db: float, step_db: float) -> float:
    """Steps until the error rate crosses the target, and interpolates its normal quantile. NaN if it never does."""
    quantile = NormalDist().inv_cdf
    here = error_rate(snr_db)
    step_db = step_db if here > TARGET else -step_db
    for _ in range(MOST_POINTS):
        there = error_rate(snr_db + step_db)
        if (there > TARGET) != (here > TARGET):
            return snr_db + step_db * (quantile(TARGET) - quantile(here)) / (quantile(there) - quantile(here))
        snr_db, here = snr_db + step_db, there
    return float("nan")


def main() -> None:
    threading = importlib.import_module("tensorflow").config.threading
    threading.set_intra_op_parallelism_threads(1)
    threading.set_inter_op_parallelism_threads(1)
    importlib.import_module("sionna.phy").config.seed = 1
    with TABLE.open() as file:
        table = {(int(r["qm"]), float(r["rate_x1024"]), int(r["block_bits"])): r for r in csv.DictReader(file)}
    print("| bits per symbol | code rate × 1024 | code block, bits | blocks at each SNR | table, dB | Sionna, dB |")
    print("|---|---|---|---|---|---|")
    agrees = True
    for order, rate, bits in ROWS:
        row = table[order, rate, bits]
        blocks = max(LEAST_BLOCKS, BITS_PER_POINT // bits // BATCH * BATCH)
        link = sionna_link(order, rate / 1024, bits, row["base_graph"], blocks)
        ours, width = float(row["snr10_db"]), float(row["sigma_db"])
        theirs = crossing_db(link, ours - width / 2, width)
        agrees &= abs(theirs - ours) <= TOLERANCE_DB
        print(f"| {order} | {rate} | {bits} | {blocks} | {ours:.2f} | {theirs:.2f} |", flush=True)
    if not agrees:
        sys.exit(f"a row differs by more than {TOLERANCE_DB} dB")


if __name__ == "__main__":
    main()
