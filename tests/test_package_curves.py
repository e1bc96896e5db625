"""Sweeps and comparisons with plug-ins, here and on executors."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from xml.etree import ElementTree

import pytest
from conftest import csiloop as command
from distributed import Client, LocalCluster
from plug_ins import SMALL, Broken, Fatal, Forecasting, Hold, Loading, Matched, SignDecoder, SignEncoder, flags

import csiloop

SWEEP = {"vary": {"snr_db": [0, 20], "estimator": ["least-squares", Matched]}, "slots": 8, "repeats": 2}
CELL = SMALL | {"users": 2, "blocks": 10}
COMPARISON = CELL | {"schemes": ["type1"], "repeats": 1}


def test_built_in_curves_are_the_commands(tmp_path):
    expected = command("sweep", *flags(SMALL), "--vary=snr_db=0,9", "--vary=feedback_bits=none,3", "--out", tmp_path)
    found = csiloop.sweep(**SMALL, vary={"snr_db": range(0, 10, 9), "feedback_bits": [None, 3]})
    assert found.summary == expected and found.svg == (tmp_path / "sweep.svg").read_text()
    expected = command("compare", *flags(CELL), "--schemes=type1", "--repeats=1", "--out", tmp_path)
    assert csiloop.compare(**COMPARISON).summary == expected


def test_a_sweep_draws_a_plug_in_and_keeps_only_the_built_in_runs(tmp_path):
    channels = csiloop.channels(**SMALL)
    first, second = (csiloop.sweep(channels=channels, out=tmp_path, **SWEEP) for _ in range(2))
    nmse = {tuple(point["settings"].values()): point["results"]["nmse_db"] for point in first.points}
    assert nmse[20, "matched"] == pytest.approx(nmse[20, "least-squares"], abs=0.1) and nmse[20, "matched"] < -15
    assert "matched" in first.svg and second.points == first.points
    assert (first.summary["reused"], second.summary["reused"]) == (0, 4)


def test_a_comparison_draws_every_kind_of_plug_in():
    coder = {"encoder": SignEncoder, "decoder": SignDecoder}
    curves = {
        "signs": coder | {"report_bits": [48, 192], "streams": 2},
        "held": {"predictor": Hold, "report_period": 2},
    }
    result = csiloop.compare(**COMPARISON, estimator=Forecasting, curves=curves)
    drawn = {name: [point for point in result.points if point["scheme"] == name] for name in ("forecasting", *curves)}
    assert all(name in result.svg and any(point["on_rate_curve"] for point in drawn[name]) for name in drawn)
    assert sorted(point["report_bits"] for point in drawn["signs"]) == pytest.approx(
        sorted(bits / period for bits in (48, 192) for period in (1, 2, 5, 10))
    )
    # A point's flags repeat it.
    words = (point := drawn["forecasting"][-1])["flags"].split()
    settings = {key[2:].replace("-", "_"): value for key, value in zip(words[::2], words[1::2], strict=True)}
    rerun = csiloop.run("nr", **CELL | settings | {"estimator": Forecasting})
    assert rerun.summary["net_sum_rate"] == point["net_sum_rate"]


def test_any_name_of_a_curve_gives_valid_svg():
    curve = {"feedback_scheme": "type1", "report_period": 1, "streams": 2}
    result = csiloop.compare(**COMPARISON, curves={"a\x00\x1b\uffff<&>é": curve})
    assert "a\ufffd\ufffd\ufffd<&>é" in "".join(ElementTree.fromstring(result.svg).itertext())


def test_a_curve_that_cannot_run_is_refused_with_the_cause():
    with pytest.raises(ValueError, match="unknown setting `report_bist`"):
        csiloop.compare(**COMPARISON, curves={"mine": {"report_bist": 64}})
    with pytest.raises(ZeroDivisionError):
        csiloop.compare(**COMPARISON, estimator=Broken)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forks_of_a_process_that_has_used_the_engine_give_the_same():
    channels = csiloop.channels(**SMALL)
    expected = csiloop.sweep(channels=channels, **SWEEP)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        assert csiloop.sweep(channels=channels, executor=executor, **SWEEP).points == expected.points
        with pytest.raises(ZeroDivisionError) as raised:
            csiloop.sweep(**SMALL, vary={"seed": [1]}, estimator=Broken, executor=executor)
    assert "in estimate" in str(raised.value.__cause__)


def cluster_in(folder, workers):
    where = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port of every interface.
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, **where)


def test_dask_does_not_replay_a_failure_whose_cause_is_gone(tmp_path):
    weights = tmp_path / "weights"
    with cluster_in(tmp_path, 1) as cluster, Client(cluster) as client:
        own = {"estimator": partial(Loading, weights), "executor": client.get_executor()}
        # The traceback keeps the failed run alive in Dask, as a notebook's last one does.
        with pytest.raises(FileNotFoundError) as raised:
            csiloop.sweep(**SMALL, slots=8, vary={"seed": [1]}, **own)
        weights.touch()
        assert len(csiloop.sweep(**SMALL, slots=8, vary={"seed": [1]}, **own).points) == 1 and raised.traceback


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(tmp_path):
    grave = tmp_path / "killed"
    with cluster_in(tmp_path, 2) as cluster, Client(cluster) as client:
        workers, executor = client.run(os.getpid), client.get_executor()
        spread = csiloop.compare(**COMPARISON, slots=8, estimator=partial(Fatal, grave), executor=executor)
        swept = csiloop.sweep(**SMALL, **SWEEP, executor=executor)
    assert int(grave.read_text()) in workers.values()
    assert spread.points == csiloop.compare(**COMPARISON, slots=8, estimator=Matched).points
    assert swept.points == csiloop.sweep(**SMALL, **SWEEP).points
