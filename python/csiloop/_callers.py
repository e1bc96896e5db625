"""Calls one instance of a plug-in for the engine, and checks what it returns."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from ._deadline import Deadline
from ._types import Complex, Contender

# A user, or those of a round, and a block.
Turn = tuple[int | list[int], int]

MOST_REPORT_BITS = 1 << 20
BYTES = (bytes, bytearray, memoryview)


def place(turn: Turn) -> str:
    users, block = turn
    if users == []:
        return f"block {block}"
    return f"{'users' if isinstance(users, list) else 'user'} {users} in block {block}"


def blame(error: BaseException, who: str, turn: Turn) -> None:
    """Adds a note, which Python 3.11 and later print below the traceback."""
    vars(error).setdefault("__notes__", []).append(f"Raised by {who}, for {place(turn)}.")


@contextmanager
def blamed(who: str, turn: Turn) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        blame(error, who, turn)
        raise


class Caller:
    def __init__(
        self,
        who: str,
        instance: Any,
        shape: tuple[int, int],
        ue_antennas: int,
        report_bits: int | None,
        needs_forecast: bool,
        deadline: Deadline | None,
    ) -> None:
        self.who, self.instance, self.shape, self.ue_antennas = who, instance, shape, ue_antennas
        self.report_bits, self.needs_forecast, self.deadline = report_bits, needs_forecast, deadline

    def call(self, turn: Turn, method: str, *arguments: object) -> Any:
        # Not `blamed`, since a generator on every call would cost more than the call.
        try:
            if self.deadline:
                return self.deadline.call(self.instance, turn[0], lambda: getattr(self.instance, method)(*arguments))
            return getattr(self.instance, method)(*arguments)
        except Exception as error:
            blame(error, self.who, turn)
            raise

    def refuse(self, turn: Turn, what: str, cure: str) -> NoReturn:
        raise ValueError(f"{self.who} returned {what} for {place(turn)}: {cure}")

    def numbers(self, turn: Turn, returned: Any, shape: tuple[int, ...], axes: str) -> Complex:
        try:
            array = np.asarray(returned, np.complex64, order="C")
        except (TypeError, ValueError, RuntimeError) as error:
            self.refuse(turn, f"a {type(returned).__name__} that is no array of numbers", str(error))
        if array.shape != shape:
            what = "None" if returned is None else f"the shape {array.shape}"
            self.refuse(turn, what, f"return {shape}, which is [{axes}]")
        return array if array.flags.aligned else array.copy()

    def refuse_values(self, turn: Turn, channel: Complex) -> NoReturn:
        """The engine calls this for a channel whose energy it cannot compute with."""
        if len(wrong := np.argwhere(~np.isfinite(channel))):
            what = "a NaN" if np.isnan(channel[tuple(wrong[0])]) else "an infinity"
            self.refuse(turn, what, f"the first is at {wrong[0].tolist()}, of {len(wrong)} that are not finite")
        self.refuse(turn, f"values of up to {np.abs(channel).max():.1e}", "they are too large to compute with")

    def nmse(self, turn: Turn, forecast: Any) -> float | None:
        if forecast is None:
            if self.needs_forecast:
                self.refuse(turn, "no predicted NMSE", "the loop cannot adapt its slots without one, so give slots=")
            return None
        try:
            nmse = math.nan if np.iscomplexobj(forecast) else float(forecast)
        except (TypeError, ValueError):
            nmse = math.nan
        if not 0 <= nmse < math.inf:
            self.refuse(turn, f"the predicted NMSE {forecast}", "return one real ratio from 0 up, and not dB")
        return nmse

    def channel(self, turn: Turn, returned: Any) -> tuple[Complex, float | None]:
        channel, forecast = split(returned)
        if self.ue_antennas > 1 and np.ndim(channel) == 3:
            parts = len(channel) if 1 <= len(channel) < self.ue_antennas else self.ue_antennas
            channel = self.numbers(turn, channel, (parts, *self.shape), "UE antenna, subcarrier, antenna")
        else:
            channel = self.numbers(turn, channel, self.shape, "subcarrier, antenna")
        return channel, self.nmse(turn, forecast)


def split(returned: Any) -> tuple[Any, Any]:
    """A channel may come with its predicted NMSE."""
    return returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)


class Estimating(Caller):
    @property
    def takes_all(self) -> bool:
        return hasattr(self.instance, "estimate_all")

    def estimate(self, turn: Turn, *observation: object) -> tuple[Complex, float | None]:
        return self.channel(turn, self.call(turn, "estimate", *observation))

    def estimate_all(
        self, turn: tuple[list[int], int], pilots: Complex, samples: Complex, noise_powers: list[float]
    ) -> tuple[Complex, list[float | None]]:
        users, block = turn
        returned = self.call(turn, "estimate_all", pilots, samples, np.array(noise_powers), np.array(users))
        channels, forecasts = split(returned)
        channels = self.numbers(turn, channels, (len(users), *self.shape), "user, subcarrier, antenna")
        if np.ndim(forecasts) == 0:
            forecasts = [forecasts] * len(users)
        if len(forecasts) != len(users):
            self.refuse(turn, f"{len(forecasts)} predicted NMSEs", "return one for each user")
        return channels, [self.nmse((user, block), forecast) for user, forecast in zip(users, forecasts, strict=True)]

    def end_block(self, turn: Turn) -> bool:
        """Returns whether the plug-in has that method."""
        if has_it := hasattr(self.instance, "end_block"):
            self.call(turn, "end_block")
        return has_it


class Encoding(Caller):
    gives_booleans: bool | None = None

    def encode(self, turn: Turn, channel: Complex, received: bool | None) -> tuple[bytes, int, bool]:
        if self.gives_booleans is not None and hasattr(self.instance, "acknowledge"):
            self.call(turn, "acknowledge", received)
        report = self.call(turn, "encode", channel)
        booleans = not isinstance(report, BYTES)
        if booleans:
            with blamed(self.who, turn):
                array = np.asarray(report)
            if array.dtype != bool or array.ndim != 1:
                what = "None" if report is None else f"{array.dtype} of the shape {array.shape}"
                self.refuse(turn, what, "return bytes, or an array of booleans with one axis")
        packed = np.packbits(array).tobytes() if booleans else bytes(report)
        bits, most = len(array) if booleans else 8 * len(packed), self.report_bits or MOST_REPORT_BITS
        if bits > most:
            self.refuse(turn, f"{bits} bits", f"{'report_bits' if self.report_bits else 'the limit'} is {most}")
        if self.gives_booleans not in (None, booleans):
            self.refuse(turn, "booleans" if booleans else "bytes", "keep to the kind of its first report")
        self.gives_booleans = booleans
        return packed, bits, booleans


class Decoding(Caller):
    def lose(self, turn: Turn) -> None:
        if hasattr(self.instance, "report_lost"):
            self.call(turn, "report_lost")

    def decode(self, turn: Turn, packed: bytes, bits: int, booleans: bool) -> tuple[Complex, float | None, int | None]:
        report = np.unpackbits(np.frombuffer(packed, np.uint8), count=bits).view(bool) if booleans else packed
        channel, forecast = self.channel(turn, self.call(turn, "decode", report))
        subband = getattr(self.instance, "subband_subcarriers", None)
        if subband is not None and not (isinstance(subband, int | np.integer) and 1 <= subband <= self.shape[0]):
            raise ValueError(f"{self.who} has subband_subcarriers = {subband!r}: use 1 to {self.shape[0]}")
        return channel, forecast, None if subband is None else int(subband)


class Predicting(Caller):
    def observe(self, turn: Turn, *estimate: object) -> None:
        self.call(turn, "observe", *estimate)

    def predict(self, turn: Turn, seconds: float) -> tuple[Complex, float | None] | None:
        returned = self.call(turn, "predict", seconds)
        return None if returned is None else self.channel(turn, returned)


class Scheduling(Caller):
    def schedule(self, block: int, described: list[Any], most_users: int, most_layers: int) -> list[tuple[int, int]]:
        users = {own[0]: Contender(*own[:-1], *own[-1]) for own in described}
        turn: Turn = ([], block)
        returned = self.call(turn, "schedule", list(users.values()), most_users, most_layers)
        if not isinstance(returned, Mapping):
            self.refuse(turn, f"a {type(returned).__name__}", "return a dict of each served user's rank")
        for user, rank in returned.items():
            if user not in users:
                self.refuse(turn, f"the user {user!r}", "choose among the numbers that it is given")
            if not isinstance(rank, int | np.integer) or not 1 <= rank <= len(users[user].layers):
                self.refuse(turn, f"the rank {rank!r}", f"user {user} takes 1 to {len(users[user].layers)}")
        if len(returned) > most_users or sum(returned.values()) > most_layers:
            what = f"{len(returned)} users on {sum(returned.values())} layers"
            self.refuse(turn, what, f"a block takes {most_users} users and {most_layers} layers")
        return [(int(user), int(rank)) for user, rank in returned.items()]


CALLERS: dict[str, type[Caller]] = {
    "estimator": Estimating,
    "encoder": Encoding,
    "decoder": Decoding,
    "predictor": Predicting,
    "scheduler": Scheduling,
}
