"""Has a base station reconstruct a channel from pilots and feedback of our own."""

import argparse

import numpy as np
from numpy.typing import NDArray

from contract import COMPLEX, TOKEN, base_station, base_station_services, connect

Complex = NDArray[np.complex128]


def reconstruct(address: str, pilots: Complex, feedback: Complex, noise_power: float) -> Complex:
    """Pilots are [subcarrier, slot, antenna], and feedback is [subcarrier, slot]."""
    subcarriers, slots, antennas = pilots.shape
    request = base_station.ReconstructRequest(
        array=f"ula:{antennas}",
        subcarriers=subcarriers,
        slots=slots,
        pilot_samples=pilots.astype(COMPLEX).tobytes(),
        feedback=feedback.astype(COMPLEX).tobytes(),
        noise_power=noise_power,
    )
    with connect(address) as channel:
        estimate = base_station_services.EstimationStub(channel).Reconstruct(request, metadata=TOKEN, timeout=30)
    print(f"{base_station.Estimator.Name(estimate.estimator)} predicts {estimate.predicted_nmse_db:.1f} dB")
    return np.frombuffer(estimate.channel, COMPLEX).reshape(subcarriers, antennas).astype(np.complex128)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bs", default="127.0.0.1:50051")
    rng = np.random.default_rng(1)

    # Six paths, with delays and directions that lie on no grid, seen through 8 slots at 20 dB.
    delays = np.exp(-2j * np.pi * np.outer(np.arange(64), rng.uniform(0, 0.2, 6)))
    directions = np.exp(1j * np.pi * np.outer(rng.uniform(-0.8, 0.8, 6), np.arange(128)))
    truth = delays @ directions / np.sqrt(6 * 128)
    pilots = np.exp(2j * np.pi * rng.random((64, 8, 128)))
    noise = (rng.standard_normal((64, 8)) + 1j * rng.standard_normal((64, 8))) * np.sqrt(0.01 / 2)
    feedback = np.einsum("pgm,pm->pg", pilots, truth) + noise

    error = reconstruct(parser.parse_args().bs, pilots, feedback, 0.01) - truth
    print(f"NMSE {20 * np.log10(np.linalg.norm(error) / np.linalg.norm(truth)):.1f} dB")
