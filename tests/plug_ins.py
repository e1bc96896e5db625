"""Small plug-ins whose results can be worked out. Workers import them by this module's name."""

import os
import signal

import numpy as np

# A cell that takes a moment, in which 8 orthogonal slots determine a channel.
SMALL = {"channel": "cdl-c", "array": "upa:1x4x2", "subcarriers": 12, "users": 3, "blocks": 6, "speed_kmh": 3}
SHAPE = (12, 8)


def flags(settings):
    return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]


class Matched:
    """Least squares, where the pilots are orthogonal."""

    def estimate(self, pilots, samples, noise_power):
        return np.einsum("pgm,pg->pm", pilots.conj(), samples) / pilots.shape[2]


class Forecasting(Matched):
    """Its error is the share of the channel that the slots miss, and the noise."""

    def estimate(self, pilots, samples, noise_power):
        seen = min(pilots.shape[1] / pilots.shape[2], 1)
        nmse = 1 - seen + seen * noise_power / np.mean(np.abs(samples) ** 2)
        return super().estimate(pilots, samples, noise_power), nmse


class Batched:
    def estimate_all(self, pilots, samples, noise_power, users):
        return np.stack([Matched().estimate(pilots, own, 0) for own in samples])


class FloatEncoder:
    def encode(self, channel):
        return channel.tobytes()


class FloatDecoder:
    def __init__(self, subcarriers, antennas):
        self.shape = (subcarriers, antennas)

    def decode(self, report):
        return np.frombuffer(report, np.complex64).reshape(self.shape)


class SignEncoder:
    """The signs of the first parts, as many as the budget allows."""

    def __init__(self, report_bits=192):
        self.bits = report_bits

    def encode(self, channel):
        return channel.view(np.float32).ravel()[: self.bits] > 0


class SignDecoder:
    def decode(self, report):
        parts = np.zeros(2 * np.prod(SHAPE))
        parts[: len(report)] = np.where(report, 1, -1)
        return parts.view(complex).reshape(SHAPE), 0.5


class Hold:
    def observe(self, seconds, channel, predicted_nmse):
        self.channel = channel

    def predict(self, seconds):
        return self.channel


class Fatal(Matched):
    """Kills the first worker that it runs in, in the middle of a run, and leaves its process id."""

    name = "matched"

    def __init__(self, grave):
        self.grave = grave

    def end_block(self):
        try:
            with open(self.grave, "x") as file:
                file.write(str(os.getpid()))
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)


class Loading(Matched):
    """Needs a file, as one with learnt weights does."""

    def __init__(self, weights):
        weights.read_bytes()


class Broken:
    def estimate(self, pilots, samples, noise_power):
        raise ZeroDivisionError("my own mistake")


class RoundingEncoder:
    """Rounds each part to so many levels. It also writes down what it is told of its last report."""

    compare_grid = {"levels": [3, 15]}
    told = []

    def __init__(self, levels=3):
        self.half = levels // 2

    def acknowledge(self, received):
        self.told.append(received)

    def encode(self, channel):
        parts = channel.view(np.float32).ravel()
        codes = np.round(parts / np.abs(parts).max() * self.half + self.half).astype(np.uint8)
        return np.unpackbits(codes[:, None], axis=1)[:, -(2 * self.half).bit_length() :].ravel().astype(bool)


class RoundingDecoder:
    losses = []

    def __init__(self, levels=3):
        self.half = levels // 2

    def report_lost(self):
        self.losses.append(True)

    def decode(self, report):
        digits = report.reshape(2 * np.prod(SHAPE), -1)
        codes = digits @ 2.0 ** np.arange(digits.shape[1])[::-1]
        return (codes - self.half).view(complex).reshape(SHAPE), 0.1
