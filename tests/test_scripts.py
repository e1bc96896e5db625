"""The Compose file, the stack and the CI script, as far as they can be checked without running them."""

import os
import shutil
import subprocess

import pytest
import yaml
from conftest import ROOT

NAMES = [line for line in (ROOT / "deploy/settings.env").read_text().splitlines() if not line.startswith("#")]
COMMANDS = {
    "compose": ["docker-compose", "config"] if shutil.which("docker-compose") else ["docker", "compose", "config"],
    "stack": ["docker", "stack", "config", "-c", "deploy/stack.yml"],
}


def environments(tool, folder, **variables):
    """What each service would be given, by its command."""
    shutil.copy(ROOT / "docker-compose.yml", folder)
    shutil.copytree(ROOT / "deploy", folder / "deploy")
    shell = {name: value for name, value in os.environ.items() if not name.startswith("CSILOOP_")}
    shell |= {"CSILOOP_TOKEN": "operators", "CSILOOP_UE_TOKEN": "ues"} | variables
    services = yaml.safe_load(subprocess.check_output(COMMANDS[tool], cwd=folder, env=shell))["services"]
    return {name: service.get("environment", {}) for name, service in services.items()}


@pytest.mark.parametrize("tool", COMMANDS)
def test_every_setting_reaches_the_servers_and_none_the_ues(tool, tmp_path):
    settings = {name: f"-{number}..a, b" for number, name in enumerate(NAMES)}
    given = environments(tool, tmp_path, **settings)
    servers = [given[name] for name in given if name.endswith(("emulator", "bs", "bs-server"))]
    ues = [given[name] for name in given if name.endswith(("ues", "ue-client"))]
    assert len(servers) == 2 * len(ues) > 0 and len(settings) > 50
    assert all(settings.items() <= server.items() and server["CSILOOP_TOKEN"] == "operators" for server in servers)
    assert all(not settings.keys() & ue.keys() and ue["CSILOOP_TOKEN"] == "ues" for ue in ues)


def test_compose_takes_settings_from_its_env_file_and_invents_none(tmp_path):
    (tmp_path / ".env").write_text("CSILOOP_UE_ANTENNAS=2\n")
    given = environments("compose", tmp_path)["bs-server"]
    assert {name: given[name] for name in NAMES if given.get(name)} == {"CSILOOP_UE_ANTENNAS": "2"}


@pytest.mark.parametrize("has_channels", [False, True])
def test_ci_demands_the_shared_channels_only_where_their_folder_is(tmp_path, has_channels):
    shutil.copytree(ROOT / ".ci", tmp_path / "clone/.ci")
    if has_channels:
        (tmp_path / "shared/channels").mkdir(parents=True)
    # Stand-ins: the packages are there, and the first real step ends the script.
    for name, body in {"dpkg": "true", "python3": 'echo "CI=${CI-unset}"; exit 7'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    shell = {"PATH": f"{tmp_path}:{os.environ['PATH']}"} | ({} if has_channels else {"CI": "true"})
    ran = subprocess.run([tmp_path / "clone/.ci/run"], env=shell, capture_output=True, text=True, check=False)
    assert ran.returncode == 7 and ran.stdout.endswith("CI=true\n" if has_channels else "CI=unset\n")
