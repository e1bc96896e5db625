#!/usr/bin/env bash
# Runs deploy/stack.yml on a one-node swarm that it makes and leaves again. It changes the mode of the
# engine, so CI does not run it. First: KEEP_IMAGE=1 tests/compose.sh
set -euo pipefail
cd "$(dirname "$0")/.."
[ "$(docker info -f '{{.Swarm.LocalNodeState}}')" = inactive ] || { echo "this engine is in a swarm already"; exit 1; }

CSILOOP_TOKEN=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ') CSILOOP_UE_TOKEN=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')
export CSILOOP_IMAGE=csiloop-test CSILOOP_TOKEN CSILOOP_UE_TOKEN
docker swarm init --advertise-addr 127.0.0.1 --listen-addr 127.0.0.1 >/dev/null
trap 'docker stack rm csiloop >/dev/null 2>&1; docker swarm leave --force >/dev/null' EXIT
docker stack deploy --resolve-image never -c deploy/stack.yml csiloop

serves_two() {
  docker exec "$(docker ps -qf "name=csiloop_$1-monitor")" csiloop status --bs "$1-bs:50051" --json |
    python3 -c 'import json, sys; assert [user["reliable"] for user in json.load(sys.stdin)["users"]] == [True, True]'
}
for cell in a b; do
  until serves_two $cell 2>/dev/null; do
    ((SECONDS < 90)) || { docker stack ps --no-trunc csiloop; echo "FAILED: cell $cell"; exit 1; }
    sleep 1
  done
  echo "ok: cell $cell serves its two users"
done
