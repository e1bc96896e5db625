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


def quantise(samples: bytes, levels: NDArray[np.float64]) -> Any:
    parts = np.frombuffer(samples, "<f4").astype(np.float64)
    energy = parts @ parts
    codes = np.searchsorted((levels[1:] + levels[:-1]) / 2, parts / (np.sqrt(energy / parts.size) or 1))
    scale = energy / (parts @ levels[codes]) if energy else 0.0
    bits = (codes[:, None] >> np.arange(levels.size.bit_length() - 1)) & 1
    return ue.QuantisedSamples(
        codes=np.packbits(bits, bitorder="little").tobytes(),
        scale=scale,
        error_power=2 * np.mean((scale * levels[codes] - parts) ** 2),
    )


def feed_back(pilots: Any, levels: NDArray[np.float64]) -> Any:
    silence = np.frombuffer(pilots.silent_samples, COMPLEX).astype(np.complex128)
    form = {"quantised": quantise(pilots.samples, levels)} if levels.size else {"samples": pilots.samples}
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


def answer(receptions: Any, uplink: "queue.Queue[Any]", levels: NDArray[np.float64]) -> None:
    try:
        for reception in receptions:
            match reception.WhichOneof("kind"):
                case "probe":
                    uplink.put(ue.UplinkMessage(probe=reception.probe))
                case "pilots":
                    uplink.put(ue.UplinkMessage(feedback=feed_back(reception.pilots, levels)))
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
        levels = np.array(attachment.quantiser_levels)
        threading.Thread(target=answer, args=(receptions, uplink, levels), daemon=True).start()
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
