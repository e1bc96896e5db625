"""csiloop's messages and stubs, compiled from the .proto files as this module is imported."""

import os
import sys
from pathlib import Path
from typing import Any

import grpc

sys.path.append(str(Path(__file__).resolve().parents[2] / "proto"))

ue: Any
ue_services: Any
base_station: Any
base_station_services: Any
ue, ue_services = grpc.protos_and_services("csiloop/v1/ue.proto")
base_station, base_station_services = grpc.protos_and_services("csiloop/v1/base_station.proto")

# Complex numbers in a bytes field: pairs of little-endian float32.
COMPLEX = "<c8"
# Pass as `metadata` with each call.
TOKEN = [("authorization", f"Bearer {token}")] if (token := os.environ.get("CSILOOP_TOKEN")) else []


def connect(address: str) -> grpc.Channel:
    return grpc.insecure_channel(address, options=[("grpc.max_receive_message_length", 16 << 20)])
