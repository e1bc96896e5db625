"""`ue-client` between a base station and an emulator that are standard gRPC servers.

Such a server sends a call's headers only with its first message.
"""

import queue
import threading

import grpc
import pytest
from conftest import CSILOOP
from own_server import contract, own_server

host, host_services = grpc.protos_and_services("csiloop/v1/host.proto")
PROBE = contract.ue.Probe(block=7)


@pytest.mark.parametrize("shares, silence", [(True, 0), (True, 11), (False, 11)])
def test_a_probe_is_answered_however_long_both_were_silent(start, shares, silence):
    answers, listens, over = queue.SimpleQueue(), [], threading.Event()

    def attach(_, messages, context):
        next(messages)
        yield contract.ue.Attachment(ticket=1)
        for message in messages:
            answers.put(message)

    def answer(_, messages, context):
        for message in messages:
            answers.put(message.answers[0].message)
        yield from ()

    def listen(_, request, context):
        listens.append(request)
        over.wait(silence)
        reception = contract.ue.Reception(probe=PROBE)
        yield host.Receptions(receptions=[{"ticket": 1, "reception": reception}]) if shares else reception
        over.wait()

    base_station = {contract.ue_services.UplinkServicer: {"Attach": attach}}
    if shares:
        base_station[host_services.HostUplinkServicer] = {"Answer": answer}
    emulator = {host_services.HostAirServicer if shares else contract.ue_services.AirServicer: {"Listen": listen}}
    options = [("grpc.http2.min_ping_interval_without_data_ms", 1000), ("grpc.keepalive_permit_without_calls", 1)]
    with own_server(base_station, options) as bs, own_server(emulator, options) as air:
        start([CSILOOP, "ue-client", "--bs", bs, "--emulator", air])
        try:
            assert answers.get(timeout=40).probe == PROBE and len(listens) == 1
        finally:
            over.set()
