"""Runs a cell on loopback with UEs coming and going, and prints the servers' memory and open files."""

import argparse
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from common import executable


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def usage(pid: int) -> str:
    resident = int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0])
    return f"{resident / 1e3:.1f} MB, {len(list(Path(f'/proc/{pid}/fd').iterdir()))} files"


def main(minutes: int) -> None:
    bs, emulator = free_address(), free_address()
    peers = f"--bs {bs} --emulator {emulator}"

    def start(stack: ExitStack, arguments: str) -> "subprocess.Popen[bytes]":
        program = stack.enter_context(
            subprocess.Popen([executable("csiloop"), *arguments.split(), "--log-level", "error"])
        )
        stack.callback(program.kill)
        return program

    with ExitStack() as stack:
        servers = {
            "bs-server": start(stack, f"bs-server --block-ms 40 --listen {bs} --emulator {emulator}"),
            "channel-emulator": start(stack, f"channel-emulator --listen {emulator}"),
            "monitor": start(stack, f"monitor --listen {free_address()} {peers}"),
            "ue-client": start(stack, f"ue-client --count 4 {peers}"),
        }
        print("| minute |", " | ".join(servers), "|\n|---|---|---|---|---|")
        for minute in range(1, minutes + 1):
            # Each visit is a new process, with new names and connections, and ends by being killed.
            for _ in range(60):
                with ExitStack() as visit:
                    start(visit, f"ue-client --count 8 {peers}")
                    time.sleep(0.8)
                time.sleep(0.2)
            print(f"| {minute} |", " | ".join(usage(server.pid) for server in servers.values()), "|", flush=True)
        subprocess.run([executable("csiloop"), "status", "--bs", bs], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    main(parser.parse_args().minutes)
