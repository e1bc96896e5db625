"""Times UMa links of 4 UE antennas × 32 ports × 52 subcarriers on one core, beside Sionna's under XLA.

    pip install sionna-no-rt==1.2.2
    python3 benchmarks/sionna_uma.py

Both make the ten serving channels of a cell, in single precision. Sionna draws new rays in every call, so it is also
timed with many blocks in a call, which spreads that work. Its panel has one element for each port. It needs Linux.
"""

import importlib
import json
import os
import statistics
import subprocess
import time

import numpy as np
from propagation import example

USERS = 10
CARRIER_HZ = 2e9
BLOCKS_PER_CALL = (1, 8, 32, 128)
SECONDS = 2.0


def sionna_block_us(blocks: int) -> float:
    """The median processor time for one block of all users, where a call makes this many blocks."""
    # Imported by name, so that the type check does not need Sionna.
    tf, channel = importlib.import_module("tensorflow"), importlib.import_module("sionna.phy.channel")
    ue = channel.tr38901.AntennaArray(1, 2, "dual", "cross", "omni", CARRIER_HZ)
    array = channel.tr38901.AntennaArray(2, 8, "dual", "cross", "38.901", CARRIER_HZ, vertical_spacing=3.2)
    model = channel.tr38901.UMa(CARRIER_HZ, "low", ue, array, "downlink")
    model.set_topology(*channel.gen_single_sector_topology(1, USERS, "uma", isd=200.0, max_ut_velocity=8.3))
    frequencies = channel.subcarrier_frequencies(52, 180e3)
    call = tf.function(lambda: channel.cir_to_ofdm_channel(frequencies, *model(blocks, 1e3)), jit_compile=True)
    assert np.prod(call().shape) == USERS * 4 * 32 * blocks * 52
    times: list[float] = []
    while sum(times) < SECONDS or len(times) < 5:
        start = time.process_time()
        call()[0, 0, 0, 0, 0, 0, 0].numpy()
        times.append(time.process_time() - start)
    return 1e6 * statistics.median(times) / blocks


def main() -> None:
    program = example("speed")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1", CUDA_VISIBLE_DEVICES="")
    theirs = {blocks: sionna_block_us(blocks) / USERS for blocks in BLOCKS_PER_CALL}
    ours = json.loads(subprocess.run([program], check=True, stdout=subprocess.PIPE).stdout)

    best = min(theirs, key=theirs.__getitem__)
    print("| one link | csiloop | Sionna | ratio |\n|---|---|---|---|")
    for work, own_us, other_us in [
        (f"a block of a run (Sionna at its best, {best} blocks in a call)", ours["block_us"], theirs[best]),
        ("new rays, and one block", ours["new_rays_us"], theirs[1]),
    ]:
        print(f"| {work} | {own_us:.1f} µs | {other_us:.0f} µs | {other_us / own_us:.1f} |")
    print(f"\ncsiloop takes {ours['neighbours_us']:.0f} µs a block for a user's eight neighbours,", end=" ")
    print(f"and {ours['drop_us']:.0f} µs to drop a user among 57 sectors.")
    for blocks, link_us in theirs.items():
        print(f"Sionna's {USERS} serving channels take {USERS * link_us / 1e3:.2f} ms a block, at {blocks} in a call.")


if __name__ == "__main__":
    main()
