"""A forked child of a process that has used the engine, as `multiprocessing` makes on Linux."""

import multiprocessing
import os
import signal
import subprocess
import threading

import numpy as np
import pytest
from conftest import CSILOOP, eventually, free_address
from conftest import csiloop as command
from plug_ins import SMALL, Matched

import csiloop

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
FORK = multiprocessing.get_context("fork")


def results():
    """Of every call that computes on several threads."""
    channels, pilots = csiloop.channels(**SMALL), csiloop.pilots(6, subcarriers=12, antennas=8)
    return [
        channels.tobytes(),
        csiloop.run(**SMALL).summary["net_sum_rate"],
        csiloop.run(**SMALL, feedback_scheme="predictive").summary["net_sum_rate"],
        csiloop.sweep(**SMALL, vary={"snr_db": [0, 20], "estimator": ["auto", Matched]}, slots=8).points,
        [seen.estimate.tobytes() for seen in csiloop.observations(**SMALL)],
        csiloop.estimate(pilots, np.einsum("pgm,...pm->...pg", pilots, channels), 1e-3).channels.tobytes(),
    ]


@pytest.fixture
def fork():
    """Starts a function in a child, and gives that and a function that waits for its result."""
    csiloop.run(**SMALL)
    children = []

    def start(function):
        ours, theirs = FORK.Pipe()
        children.append(FORK.Process(target=lambda: theirs.send(function())))
        children[-1].start()
        theirs.close()

        def result():
            assert ours.poll(90), "the child hangs"
            return ours.recv()

        return children[-1], result

    yield start
    for child in children:
        child.kill()
        child.join()


def test_a_child_and_its_own_child_give_the_parents_results(fork):
    def both():
        own, (_, grandchilds) = results(), fork(results)
        return own, grandchilds()

    expected = results()
    assert fork(both)[1]() == (expected, expected)


def test_a_child_runs_plug_ins_on_the_calling_thread(fork):
    def threads():
        seen = set()

        class Noting(Matched):
            def end_block(self):
                seen.add(threading.get_ident())

        csiloop.run(**SMALL, slots=8, estimator=Noting)
        csiloop.sweep(**SMALL, slots=8, estimator=Noting, vary={"seed": [1, 2]})
        return seen == {threading.get_ident()}

    assert fork(threads)[1]()


@pytest.mark.parametrize("call", [csiloop.run, csiloop.sweep])
def test_a_child_takes_ctrl_c(fork, call):
    def interrupted():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        keywords = {"vary": {"seed": [1, 2]}} if call is csiloop.sweep else {}
        try:
            threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
            call(**SMALL | {"blocks": 10**9}, **keywords)
        except KeyboardInterrupt:
            return True

    assert fork(interrupted)[1]()


@pytest.mark.parametrize("scheme", ["samples", "predictive"])
def test_children_serve_a_cell_and_attach_to_it(fork, start, scheme):
    bs, emulator = free_address(), free_address()
    start([CSILOOP, "channel-emulator", "--channel=cdl-c", "--listen", emulator])
    cell = {"array": "ula:8", "subcarriers": 12, "block_ms": 30, "deadline_ms": 60_000, "feedback_scheme": scheme}
    fork(lambda: csiloop.serve(listen=bs, emulator=emulator, sample_every=1, **cell))
    fork(lambda: csiloop.attach(bs=bs, emulator=emulator, count=3))
    eventually(lambda: subprocess.run([CSILOOP, "health", bs], capture_output=True, check=False).returncode == 0)
    eventually(lambda: len((status := command("status", "--bs", bs))["users"]) == 3 and status["block"] > 10, 60)
