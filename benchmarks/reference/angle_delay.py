"""A rough joint angle-delay estimator: the accuracy floor for channels that are not sparse in angle alone.

It is untuned, and serves as a baseline for accuracy and speed.
Shapes: antenna-domain pilots are [P, G, M], feedback is [P, G], channels are [P, M].
"""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

OVERSAMPLING = 2
WINDOW = np.array([1, 2, 3, 2, 1]) / 9


def orthogonal_pilots(rng: np.random.Generator, p: int, g: int, m: int) -> Complex:
    """Unit-modulus pilots whose slots are orthogonal: DFT rows under a random phase per antenna."""
    dft = np.fft.fft(np.eye(m))
    return np.stack([dft[rng.permutation(m)[:g]] * np.exp(2j * np.pi * rng.random(m)) for _ in range(p)])


def smooth(power: Real) -> Real:
    for axis in (0, 1):
        power = np.asarray(sum(w * np.roll(power, k - len(WINDOW) // 2, axis) for k, w in enumerate(WINDOW)))
    return power


def estimate(pilots: Complex, r: Complex, noise_power: float, iterations: int = 30) -> Complex:
    """Alternates a linear step per subcarrier with shrinkage on an oversampled angle-delay grid."""
    p, g, m = pilots.shape
    grid, adjoint = (p * OVERSAMPLING, m * OVERSAMPLING), pilots.conj()
    own_share = (WINDOW.max() * OVERSAMPLING) ** 2
    h = np.zeros((p, m), complex)
    for i in range(iterations):
        residual = r - (pilots @ h[..., None])[..., 0]
        error = max(np.mean(np.abs(residual) ** 2) - noise_power, 1e-3 * noise_power) / m
        noisy = h + (residual[:, None, :] @ adjoint)[:, 0] / g
        floor = 1.8 * (error * (m - g) + noise_power) / g

        x = np.fft.fft2(noisy, grid) / np.sqrt(p * m)
        power = np.abs(x) ** 2
        local = np.maximum(smooth(power), floor)
        gain = 1 - floor / local
        denoised = np.fft.ifft2(gain * x)[:p, :m] * np.sqrt(p * m)

        # Removing the denoiser's mean slope keeps the next linear step's error uncorrelated with its input.
        slope = np.mean(gain + (gain > 0) * floor / local**2 * power * own_share)
        extrinsic = (denoised - slope * noisy) / (1 - slope)
        h = extrinsic if i == 0 else 0.7 * extrinsic + 0.3 * h
    return denoised
