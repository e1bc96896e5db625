"""A whole UE, after proto/csiloop/v1/ue.proto and docs/protocol.md. It runs until it is stopped or loses a peer."""

import argparse
import os
import queue
import sys
import threading
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray

from contract import COMPLEX, TOKEN, connect, ue, ue_services


def search_trellis(values: NDArray[np.float64], levels: NDArray[np.float64]) -> NDArray[np.int64]:
    """The index of each value's level, by Viterbi's algorithm. Only an index modulo 4 steers the trellis."""
    errors = (values[:, None, None] - levels.reshape(-1, 4)) ** 2
    nearest = 4 * errors.argmin(axis=1) + np.arange(4)
    paths: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for error, index in zip(errors.min(axis=1).tolist(), nearest.tolist(), strict=True):
        before, paths = paths, {}
        for state, (cost, path) in before.items():
            for bit in (0, 1):
                subset, to = 2 * bit + (state & 1), (state >> 1) ^ (5 * (state & 1)) ^ (2 * bit)
                if to not in paths or cost + error[subset] < paths[to][0]:
                    paths[to] = (cost + error[subset], [*path, index[subset]])
    return np.array(min(paths.values())[1])


def quantise(samples: bytes, attachment: Any) -> Any:
    parts, levels = np.frombuffer(samples, "<f4").astype(np.float64), np.array(attachment.quantiser_levels)
    energy = parts @ parts
    values = parts / (np.sqrt(energy / parts.size) or 1)
    if attachment.trellis:
        chosen = search_trellis(values, levels)
    else:
        chosen = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
    scale = energy / (parts @ levels[chosen]) if energy else 0.0
    # The trellis supplies an index's lowest bit.
    bits = (chosen[:, None] >> np.arange(int(attachment.trellis), levels.size.bit_length() - 1)) & 1
    return ue.QuantisedSamples(
        codes=np.packbits(bits, bitorder="little").tobytes(),
        scale=scale,
        error_power=2 * np.mean((scale * levels[chosen] - parts) ** 2),
    )


def feed_back(pilots: Any, attachment: Any) -> Any:
    samples, silence = pilots.samples, np.frombuffer(pilots.silent_samples, COMPLEX).astype(np.complex128)
    form = {"quantised": quantise(samples, attachment)} if attachment.quantiser_levels else {"samples": samples}
    noise = {"noise_power": np.mean(np.abs(silence) ** 2), "noise_samples": silence.size}
    return ue.Feedback(block=pilots.block, first_slot=pilots.first_slot, **form, **noise)


def constellation(bits: int) -> NDArray[np.complex128]:
    """The point of each symbol."""
    count = 1 << bits // 2
    place = np.arange(count)
    amplitudes = np.empty(count)
    amplitudes[place ^ (place >> 1)] = (2 * place + 1 - count) * np.sqrt(1.5 / (count**2 - 1))
    return np.add.outer(amplitudes, 1j * amplitudes).ravel()


def count_errors(data: Any) -> Any:
    profile = np.array(data.payload.gain_profile)[:, None]
    sent = np.frombuffer(data.payload.symbols, np.uint8).reshape(profile.size, -1)
    received = np.frombuffer(data.samples, COMPLEX).reshape(sent.shape)
    reference = profile * constellation(2)[sent[:, :1]]
    gains = profile * np.vdot(reference, received[:, :1]) / np.vdot(reference, reference)
    equalised = np.divide(received[:, 1:], gains, out=np.zeros(sent[:, 1:].shape, complex), where=gains != 0)
    points = constellation(data.payload.bits_per_symbol)
    decided = np.abs(equalised[..., None] - points).argmin(axis=-1).astype(np.uint8)
    return ue.DataReport(
        block=data.block,
        bits=decided.size * data.payload.bits_per_symbol,
        bit_errors=int(np.unpackbits(decided ^ sent[:, 1:]).sum()),
        error_power=np.mean(np.abs(equalised - points[sent[:, 1:]]) ** 2),
    )


def answer(receptions: Any, uplink: "queue.Queue[Any]", attachment: Any) -> None:
    try:
        for reception in receptions:
            match reception.WhichOneof("kind"):
                case "probe":
                    uplink.put(ue.UplinkMessage(probe=reception.probe))
                case "pilots":
                    uplink.put(ue.UplinkMessage(feedback=feed_back(reception.pilots, attachment)))
                case "data":
                    uplink.put(ue.UplinkMessage(data_report=count_errors(reception.data)))
    except grpc.RpcError as error:
        print(f"the emulator: {error.details()}", file=sys.stderr)
    finally:
        uplink.put(None)


def run(base_station: str, emulator: str, name: str) -> None:
    uplink: queue.Queue[Any] = queue.Queue()
    uplink.put(ue.UplinkMessage(hello=ue.Hello(name=name)))
    options = {"metadata": TOKEN, "wait_for_ready": True}
    with connect(base_station) as to_base_station, connect(emulator) as to_emulator:
        attachments = ue_services.UplinkStub(to_base_station).Attach(iter(uplink.get, None), **options)
        attachment = next(attachments)
        print(f"attached as user {attachment.user}", flush=True)
        receptions = ue_services.AirStub(to_emulator).Listen(ue.ListenRequest(ticket=attachment.ticket), **options)
        threading.Thread(target=answer, args=(receptions, uplink, attachment), daemon=True).start()
        # Ends with the attachment, and raises the base station's reason if it gave one.
        list(attachments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bs", default="127.0.0.1:50051")
    parser.add_argument("--emulator", default="127.0.0.1:50052")
    parser.add_argument("--name", default=f"python-{os.getpid()}")
    arguments = parser.parse_args()
    try:
        run(arguments.bs, arguments.emulator, arguments.name)
    except grpc.RpcError as error:
        sys.exit(f"the base station: {error.details()}")
    except KeyboardInterrupt:
        pass
