"""Streams a running cell's estimates into one array per user, [block, subcarrier, antenna]."""

import argparse
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from contract import COMPLEX, TOKEN, base_station, base_station_services, connect


def collect(address: str, blocks: int) -> dict[int, NDArray[np.complex64]]:
    channels = defaultdict(list)
    with connect(address) as channel:
        stub = base_station_services.BaseStationStub(channel)
        for report in stub.WatchBlocks(base_station.WatchBlocksRequest(hold_cell=True), metadata=TOKEN):
            for user in report.users:
                if user.HasField("estimate"):
                    shape = (user.estimate.subcarriers, user.estimate.antennas)
                    channels[user.user].append(np.frombuffer(user.estimate.channel, COMPLEX).reshape(shape))
            # A large block comes in parts.
            blocks -= not report.more
            if blocks <= 0:
                break
    return {user: np.stack(estimates) for user, estimates in channels.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bs", default="127.0.0.1:50051")
    parser.add_argument("--blocks", type=int, default=10)
    arguments = parser.parse_args()
    for number, estimates in collect(arguments.bs, arguments.blocks).items():
        energy = np.mean(np.sum(np.abs(estimates) ** 2, axis=-1))
        print(f"user {number}: {estimates.shape}, energy {energy:.3g} per subcarrier")
