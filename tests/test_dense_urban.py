"""The dense urban network, across the processes and from Python."""

import csv
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from conftest import csiloop as command

import csiloop


@pytest.mark.parametrize("scenario", ["dense-urban", "dense-urban-128", "dense-urban-live"])
def test_the_processes_and_the_package_run_the_same_network(scenario):
    networked = command("run", scenario, "--users=2", "--blocks=30", "--warm-up-blocks=5")
    local = csiloop.run(scenario, users=2, blocks=30, warm_up_blocks=5)
    assert networked["throughput_mbps"] > 0
    for figure in ["net_sum_rate", "perfect_csi_sum_rate", "throughput_mbps", "perfect_csi_throughput_mbps", "bler"]:
        assert networked[figure] == pytest.approx(local.summary[figure])


def test_a_run_reports_the_listed_sinr_unless_an_snr_is_given(tmp_path):
    listed = command("drop", "--users=3", "--out", tmp_path / "users.csv")
    assert ET.parse(listed["picture"]).getroot().tag.endswith("svg")
    with open(listed["file"], newline="") as file:
        sinrs = [float(row["geometry_sinr_db"]) for row in csv.DictReader(file)]
    small = {"users": 3, "blocks": 1, "report_loss": 0}
    for snr_db, expected in [(None, sinrs), (20, [20] * 3)]:
        rows = csiloop.run("dense-urban", **small, snr_db=snr_db).blocks
        np.testing.assert_allclose([row["snr_db"] for row in rows], expected, atol=1e-3)


def test_training_sets_have_its_channels_for_any_number_of_users(tmp_path):
    command("channels", "dense-urban", "--users=5", "--blocks=2", "--out", tmp_path / "h.npy")
    first = next(csiloop.channel_batches("dense-urban", users=10**9, blocks=2, batch_users=5))
    np.testing.assert_array_equal(first, np.load(tmp_path / "h.npy"))
    assert first.shape == (5, 2, 4, 52, 32) and 0.5 < np.mean(np.abs(first) ** 2) < 2
