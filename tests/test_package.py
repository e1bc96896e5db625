"""The package with built-in parts: it gives what the command gives."""

import json
import logging
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from conftest import CSILOOP, ROOT
from conftest import csiloop as command
from plug_ins import SMALL, Hold, Matched, SignDecoder, SignEncoder, flags

import csiloop
from csiloop._types import Settings

WALL_TIME = ["realtime_factor", "elapsed_seconds"]


def timeless(summary):
    return {key: value for key, value in summary.items() if key not in WALL_TIME}


@pytest.mark.parametrize(
    "scenario, settings",
    [
        ("paper", {"users": 3, "blocks": 7, "sample_every": 2, "feedback_bits": 4}),
        ("urban", {"users": 2, "blocks": 4, "array": "ula:32", "target_nmse_db": None}),
        ("nr", SMALL | {"feedback_scheme": "etype2"}),
        ("nr", SMALL | {"feedback_scheme": "predictive", "report_period": 2}),
    ],
)
def test_a_run_gives_the_commands_summary_and_rows(tmp_path, scenario, settings):
    expected = command("run", scenario, *flags(settings), "--out", tmp_path / "command")
    result = csiloop.run(scenario, out=tmp_path / "python", **settings)
    assert timeless(result.summary) == timeless(expected) and f"{settings['users']} users" in str(result)
    theirs, ours = (
        pd.read_csv(tmp_path / who / "blocks.csv").drop(columns=WALL_TIME[1]) for who in ("command", "python")
    )
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    rows = pd.DataFrame(result.blocks).drop(columns=WALL_TIME[1])
    assert list(rows) == list(theirs)
    np.testing.assert_allclose(rows["net_rate"].astype(float), theirs["net_rate"])


def test_an_array_stands_for_a_file(tmp_path):
    command("channels", *flags(SMALL), "--out", tmp_path / "h.npy")
    channels = csiloop.channels(**SMALL)
    np.testing.assert_array_equal(channels, np.load(tmp_path / "h.npy"))
    expected = command("run", "--channel-file", tmp_path / "h.npy", "--save-estimates", tmp_path / "theirs.npy")
    swapped = np.swapaxes(channels, 2, 3).astype(complex)
    result = csiloop.run(channels=swapped, axes="user,block,antenna,subcarrier", save_estimates=tmp_path / "ours.npy")
    assert timeless(result.summary) == timeless(expected)
    assert (tmp_path / "ours.npy").read_bytes() == (tmp_path / "theirs.npy").read_bytes()
    channels[1, 2, 3, 4] = np.nan
    with pytest.raises(ValueError, match="^channels.*NaN"):
        csiloop.run(channels=channels)


def test_estimate_gives_what_the_command_writes(tmp_path):
    pilots, channels = csiloop.pilots(6, subcarriers=12, antennas=8), csiloop.channels(**SMALL)
    feedback = np.einsum("pgm,...pm->...pg", pilots, channels)
    np.save(tmp_path / "s.npy", pilots)
    np.save(tmp_path / "r.npy", feedback)
    files = {"pilots": tmp_path / "s.npy", "feedback": tmp_path / "r.npy", "out": tmp_path / "h.npy"}
    expected = command("estimate", *flags(files), "--noise-power=1e-3", "--array=upa:1x4x2")
    found = csiloop.estimate(pilots, feedback, 1e-3, array="upa:1x4x2")
    np.testing.assert_array_equal(found.channels, np.load(tmp_path / "h.npy"))
    assert found.predicted_nmse_db.shape == found.reliable.shape == (3, 6)
    assert found.predicted_nmse_db[1, 2] == expected["per_estimate"][8]["predicted_nmse_db"]
    with pytest.raises(ValueError, match=r"^feedback has the shape \[3, 6, 12, 5\]"):
        csiloop.estimate(pilots, feedback[..., :5], 1e-3)


@pytest.mark.parametrize(
    "settings",
    [{"snr_db": 500}, {"users": 2.5}, {"estimator": "dsmap"}, {"slots": 40}, {"antennas": 8}, {"array": "upa:3"}],
)
def test_bad_settings_get_the_commands_message(settings):
    refused = subprocess.run([CSILOOP, "run", *flags(settings)], capture_output=True, text=True, check=False)
    with pytest.raises(ValueError) as raised:
        csiloop.run(**settings)
    assert refused.returncode == 2 and refused.stderr.startswith(f"error: {raised.value}\n")


def test_a_misspelt_keyword_is_named_and_a_warning_is_logged(caplog):
    with pytest.raises(TypeError, match="`snr_bd`; the nearest valid one is `snr_db`"):
        csiloop.run(snr_bd=3)
    with caplog.at_level(logging.WARNING):
        csiloop.run(**SMALL, quantiser="scalar")
    assert caplog.messages == ["quantiser has no effect without feedback_bits"]


@pytest.mark.parametrize(
    "plug_ins", [{"estimator": Matched}, {"encoder": SignEncoder, "decoder": SignDecoder}, {"predictor": Hold}]
)
def test_the_record_of_a_plug_in_asks_for_its_class(tmp_path, plug_ins):
    first = csiloop.run(**SMALL, slots=8, report_period=2, out=tmp_path, **plug_ins)
    scenario, cure = tmp_path / "scenario.toml", f"Python class.*csiloop.run as {' and '.join(plug_ins)}"
    refused = subprocess.run([CSILOOP, "run", scenario], capture_output=True, text=True, check=False)
    assert refused.returncode == 2 and re.search(cure, refused.stderr)
    with pytest.raises(ValueError, match=cure):
        csiloop.run(scenario)
    assert timeless(csiloop.run(scenario, **plug_ins).summary) == timeless(first.summary)


def test_the_description_has_no_relative_link_and_its_example_runs():
    [name] = re.findall(r'^readme = "(.*)"', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    text = (ROOT / name).read_text()
    assert not re.findall(r"\]\((?!https://).*?\)", text)
    exec(text.split("```python")[1].split("```")[0], {})


def test_the_type_hints_have_every_setting():
    text = subprocess.check_output([CSILOOP, "channels", "--help"], text=True)
    of_flags = {flag.replace("-", "_") for flag in re.findall(r"^ +--([a-z-]+)", text, re.MULTILINE)}
    of_command = {"out", "all_subcarriers", "json", "log_level", "log_format"}
    assert of_flags - of_command == Settings.__annotations__.keys() - {"encoder", "decoder", "channels"}


def test_the_real_time_pace_is_kept():
    rows = csiloop.run(**SMALL, pace="realtime", block_ms=50).blocks
    assert rows[-1]["elapsed_seconds"] >= 5 * 0.05


def test_the_package_holds_the_command_with_its_child_processes():
    module = [sys.executable, "-m", "csiloop"]
    summary = json.loads(subprocess.check_output([*module, "run", *flags(SMALL), "--json"], timeout=120))
    assert timeless(summary) == timeless(command("run", *flags(SMALL)))
    assert subprocess.run([*module, "run", "--users=0"], capture_output=True, check=False).returncode == 2


ENDLESS = "users=2, blocks=10**9, progress=True"
SLEEPER = "type('Slow', (), {'estimate': lambda *_: print('blocks', file=sys.stderr) or time.sleep(1000)})"


@pytest.mark.parametrize(
    "call, unit",
    [
        (f"run({ENDLESS})", "blocks"),
        (f"run({ENDLESS}, estimator={SLEEPER})", "blocks"),
        (f"sweep(vary={{'seed': [1, 2]}}, {ENDLESS})", "0/2 runs"),
        (f"sweep(vary={{'seed': [1, 2]}}, {ENDLESS}, estimator={SLEEPER})", "blocks"),
    ],
    ids=["run", "plug-in", "sweep", "plug-in of a sweep"],
)
def test_progress_shows_and_ctrl_c_ends_long_work(start, call, unit):
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = start([sys.executable, "-c", f"{heeding}; import csiloop, sys, time; csiloop.{call}"], stderr=-1)
    shown = b""
    while unit.encode() not in shown:
        shown += (more := program.stderr.read1())
        assert more, shown
    program.send_signal(signal.SIGINT)
    assert program.communicate(timeout=60)[1].rstrip().endswith(b"KeyboardInterrupt")


def test_other_threads_run_while_the_engine_computes():
    """With this switch interval, a thread gets the GIL only when another lets go of it."""
    turns, during, done, interval = [], [], threading.Event(), sys.getswitchinterval()

    def count():
        while not done.wait(0.001):
            turns.append(time.monotonic())

    class Watcher:
        def estimate(self, pilots, samples, noise_power):
            during.append(len(turns))
            return pilots[:, 0]

    counter = threading.Thread(target=count)
    sys.setswitchinterval(1000)
    try:
        counter.start()
        csiloop.run("urban", users=1, blocks=30, slots=4, estimator=Watcher)
    finally:
        done.set()
        sys.setswitchinterval(interval)
        counter.join()
    assert during[-1] > during[0]


def test_the_package_does_not_hide_modules_that_protoc_generated(tmp_path):
    protos = ROOT / "proto"
    generate = ["-m", "grpc_tools.protoc", f"-I{protos}", "--python_out=.", str(protos / "csiloop/v1/ue.proto")]
    use = ["-c", "import csiloop; from csiloop.v1 import ue_pb2; csiloop.run, ue_pb2.Hello"]
    for arguments in (generate, use):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)
