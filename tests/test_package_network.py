"""Plug-ins in a base station and in UEs, beside the ordinary programs on loopback."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pandas as pd
import pytest
from conftest import CSILOOP, eventually, free_address
from plug_ins import Broken, FloatDecoder, FloatEncoder, Matched, SignDecoder, SignEncoder, flags

import csiloop

CELL = {"array": "upa:1x4x2", "subcarriers": 12, "slots": 8, "block_ms": 20, "sample_every": 1, "deadline_ms": 60_000}


@pytest.fixture
def peers(start):
    """An emulator that runs, and an address for a base station."""
    addresses = {"bs": free_address(), "emulator": free_address()}
    start([CSILOOP, "channel-emulator", "--channel=cdl-c", "--speed-kmh=3", "--listen", addresses["emulator"]])
    return addresses


@pytest.fixture
def background():
    """Calls `serve` or `attach` on a thread, until the test ends."""
    stop = Event()
    with ThreadPoolExecutor() as threads:
        yield lambda function, **keywords: threads.submit(function, stop=stop, **keywords)
        stop.set()


def rows_of(start, peers, folder, count=10):
    """What an ordinary monitor records of user 1."""
    monitor = start([CSILOOP, "monitor", *flags(peers), "--listen=127.0.0.1:0", "--out", str(folder)])

    def scored():
        files = [file for file in folder.rglob("blocks.csv") if file.stat().st_size]
        rows = pd.read_csv(files[0]).query("user == 1").dropna(subset="sgcs") if files else []
        return [rows] if len(rows) >= count else None

    [rows] = eventually(scored, 120)
    monitor.terminate()
    return rows.set_index("block")


def test_python_serves_ordinary_ues_with_an_estimator(start, peers, background, tmp_path):
    background(csiloop.serve, estimator=Matched, listen=peers["bs"], emulator=peers["emulator"], **CELL)
    start([CSILOOP, "ue-client", *flags(peers), "--count=2"])
    rows = rows_of(start, peers, tmp_path)
    assert set(rows["estimator"]) == {"matched"} and rows["nmse_db"].max() < -12


def test_a_coder_in_two_processes_gives_what_it_gives_in_one(start, peers, background, tmp_path):
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    call = f"csiloop.attach(encoder=SignEncoder, estimator=Matched, count=2, first_user=0, **{peers})"
    ues = start([sys.executable, "-c", f"{heeding}; import csiloop; from plug_ins import *; {call}"], stderr=-1)
    background(csiloop.serve, decoder=SignDecoder, listen=peers["bs"], emulator=peers["emulator"], **CELL)
    rows = rows_of(start, peers, tmp_path)
    parts = {"estimator": Matched, "encoder": SignEncoder, "decoder": SignDecoder}
    local = csiloop.run(channel="cdl-c", speed_kmh=3, users=2, blocks=rows.index.max() + 1, **CELL, **parts)
    expected = pd.DataFrame(local.blocks).query("user == 1").set_index("block").loc[rows.index]
    assert list(rows["sgcs"]) == pytest.approx(list(expected["sgcs"])) and set(rows["report_bits"]) == {192}
    ues.send_signal(signal.SIGINT)
    assert ues.communicate(timeout=60)[1].rstrip().endswith(b"KeyboardInterrupt")


def test_an_exception_ends_its_own_end_only(start, peers, background):
    server = background(csiloop.serve, decoder=SignDecoder, listen=peers["bs"], emulator=peers["emulator"], **CELL)
    with pytest.raises(ZeroDivisionError) as raised:
        background(csiloop.attach, encoder=SignEncoder, estimator=Broken, first_user=5, **peers).result(120)
    assert "Broken, for user 5 in block" in raised.value.__notes__[0]
    assert "users" in json.loads(subprocess.check_output([CSILOOP, "status", "--bs", peers["bs"], "--json"]))
    assert not server.done()


def test_an_exception_in_a_base_station_reaches_its_caller(start, peers, background):
    start([CSILOOP, "ue-client", *flags(peers)])
    with pytest.raises(ZeroDivisionError):
        background(csiloop.serve, estimator=Broken, listen=peers["bs"], emulator=peers["emulator"], **CELL).result(120)


def test_many_long_reports_share_a_stream(start, peers, background, tmp_path):
    """Two slots are answered with 53 kB, so one message of receptions brings 850 kB of reports."""
    cell = CELL | {"array": "upa:4x16x2", "subcarriers": 52, "slots": 2, "max_slots": 2, "streams": 1, "block_ms": 200}
    background(csiloop.serve, decoder=FloatDecoder, listen=peers["bs"], emulator=peers["emulator"], **cell)
    background(csiloop.attach, encoder=FloatEncoder, estimator=Matched, count=16, **peers)
    rows_of(start, peers, tmp_path, count=4)
    rows = pd.read_csv(next(tmp_path.rglob("blocks.csv")))
    assert rows.query(f"report_bits == {52 * 128 * 64}").groupby("block").size().max() == 16


def status(peers):
    done = subprocess.run([CSILOOP, "status", "--bs", peers["bs"], "--json"], capture_output=True, check=False)
    return json.loads(done.stdout) if done.returncode == 0 else {"block": 0, "users": []}


def test_a_coder_joins_beside_ordinary_ues(start, peers, background):
    addresses = {"listen": peers["bs"], "emulator": peers["emulator"]}
    background(csiloop.serve, decoder=SignDecoder, feedback_scheme="type1", **addresses, **CELL)
    start([CSILOOP, "ue-client", *flags(peers), "--first-user=0"])
    background(csiloop.attach, encoder=SignEncoder, first_user=1, **peers)
    eventually(lambda: [user["estimator"] for user in status(peers)["users"]] == ["type1", "sign"], 120)


@pytest.mark.parametrize("role", ["decoder", "estimator"])
def test_a_plug_in_that_hangs_for_one_user_does_not_stop_the_cell(start, peers, background, role):
    released, asleep = Event(), Event()

    class Hanging(SignDecoder, Matched):
        name = "sign"

        def hang_once(self):
            if not asleep.is_set():
                asleep.set()
                released.wait(120)

        def decode(self, report):
            self.hang_once()
            return super().decode(report)

        def estimate(self, *observation):
            self.hang_once()
            return super().estimate(*observation)

    cell = CELL | {"deadline_ms": 1000, role: Hanging}
    background(csiloop.serve, listen=peers["bs"], emulator=peers["emulator"], **cell)
    background(csiloop.attach, encoder=SignEncoder if role == "decoder" else None, count=2, **peers)
    try:
        assert asleep.wait(60)
        eventually(lambda: status(peers)["block"] > 10, 30)
        assert status(peers)["missed_deadlines"] >= 1
    finally:
        released.set()
