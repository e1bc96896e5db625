"""Servers as a user would write them in Python."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import grpc
from conftest import ROOT

sys.path.append(str(ROOT / "examples/python"))
import contract  # noqa: E402


@contextmanager
def own_server(services: dict[type, dict[str, Any]], options: Sequence[tuple[str, int]] = ()) -> Iterator[str]:
    """A Python server with these methods of each service. Without `options` it has gRPC's default settings."""
    server = grpc.server(ThreadPoolExecutor(4), options=options)
    for service, methods in services.items():
        name = service.__name__.removesuffix("Servicer")
        add = getattr(sys.modules[service.__module__], f"add_{name}Servicer_to_server")
        add(type(name, (service,), methods)(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(0).wait()


def own_base_station(service: type, methods: dict[str, Any]) -> AbstractContextManager[str]:
    return own_server({service: methods})


def cell_with_a_slow_user() -> AbstractContextManager[str]:
    users = [{"user": 0, "name": "quick"}, {"user": 1, "name": "slow", "trouble": "too-slow"}]
    status = {"GetStatus": lambda *_: contract.base_station.CellStatus(users=users)}
    return own_base_station(contract.base_station_services.BaseStationServicer, status)
