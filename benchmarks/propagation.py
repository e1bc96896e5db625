"""Builds the examples of the propagation crate."""

import json
import os
import subprocess
from pathlib import Path

from common import ROOT


def example(name: str) -> str:
    """Its release build, or the one under the folder that BENCHMARK_BINARIES names."""
    if folder := os.environ.get("BENCHMARK_BINARIES"):
        return str(Path(folder) / "examples" / name)
    arguments = ["cargo", "build", "--release", "--workspace", "--example", name, "--message-format", "json"]
    lines = subprocess.run(arguments, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return str(next(message["executable"] for message in map(json.loads, lines) if message.get("executable")))
