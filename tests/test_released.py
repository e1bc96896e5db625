"""A UE that knows only the protos of the first release, which `released-protos` holds."""

import shutil
import subprocess
import sys

import pytest
from conftest import ROOT, Cell


@pytest.fixture
def released_ue(tmp_path):
    shutil.copytree(ROOT / "examples/python", tmp_path / "examples/python")
    shutil.copytree(ROOT / "tests/released-protos", tmp_path / "proto")
    return [sys.executable, str(tmp_path / "examples/python/ue.py")]


@pytest.mark.parametrize("flags", [[], ["--feedback-bits", "4", "--feedback-delay-ms", "5", "--report-period", "2"]])
def test_it_is_served_with_samples(start, released_ue, flags):
    cell = Cell(start, "--deadline-ms", "10000", "--pace", "max", *flags)
    start([*released_ue, *cell.peers])
    cell.serves(3)


def test_it_is_told_why_a_cell_with_another_scheme_refuses_it(start, released_ue):
    cell = Cell(
        start, "--feedback-scheme", "predictive", "--report-bits", "512", "--array", "ula:16", "--subcarriers", "8"
    )
    ue = subprocess.run([*released_ue, *cell.peers], capture_output=True, text=True, timeout=60, check=False)
    assert ue.returncode == 1 and "the feedback scheme `predictive`, which the UE's Hello does not list" in ue.stderr


def test_it_is_told_why_a_cell_with_several_antennas_refuses_it(start, released_ue):
    cell = Cell(start, "--ue-antennas", "2")
    ue = subprocess.run([*released_ue, *cell.peers], capture_output=True, text=True, timeout=60, check=False)
    assert ue.returncode == 1 and "UEs have 2 antennas, which is more than the Hello offers" in ue.stderr


def test_it_is_told_why_a_cell_with_link_adaptation_refuses_it(start, released_ue):
    cell = Cell(start, "--modulation", "adaptive")
    ue = subprocess.run([*released_ue, *cell.peers], capture_output=True, text=True, timeout=60, check=False)
    assert ue.returncode == 1 and "does not offer the feature `harq`" in ue.stderr
