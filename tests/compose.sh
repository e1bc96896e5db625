#!/usr/bin/env bash
# Builds the Dockerfile on stand-in base images, and puts docker-compose.yml through its faults.
# KEEP_IMAGE=1 uses and leaves the image csiloop-test, which tests/swarm.sh needs.
set -euo pipefail
cd "$(dirname "$0")/.."

free_port() { python3 -c 'import socket; s = socket.create_server(("127.0.0.1", 0)); print(s.getsockname()[1])'; }
CSILOOP_DATA=$(mktemp -d)
CSILOOP_BS_PORT=$(free_port) CSILOOP_EMULATOR_PORT=$(free_port) CSILOOP_DASHBOARD_PORT=$(free_port) CSILOOP_PROXY_PORT=$(free_port)
export CSILOOP_DATA CSILOOP_BS_PORT CSILOOP_EMULATOR_PORT CSILOOP_DASHBOARD_PORT CSILOOP_PROXY_PORT
export COMPOSE_PROJECT_NAME=csilooptest$$ CSILOOP_IMAGE=csiloop-test CSILOOP_OUT=records
export BUILDER_IMAGE=csiloop-test-builder RUNTIME_IMAGE=csiloop-test-runtime PROXY_IMAGE=csiloop-test-proxy
# An optimised build from cold would take half of CI's time.
export BUILD_PROFILE=${BUILD_PROFILE:-dev}
export CSILOOP_TOKEN=operators CSILOOP_UE_TOKEN=ues
# Slow blocks leave the processor to Docker.
export CSILOOP_BLOCK_MS=40
# One setting of each server, which the record has to show.
export CSILOOP_PREDICTOR=none CSILOOP_DELAY_SPREAD_NS=250
chmod 777 "$CSILOOP_DATA"

if docker compose version >/dev/null 2>&1; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" "$@" 2>>"$CSILOOP_DATA/compose.log"; }
clean_up() {
  local status=$?
  [ $status = 0 ] || { compose logs --tail 15; tail -n 30 "$CSILOOP_DATA/compose.log"; }
  compose --profile replicas down --timeout 2 --volumes || true
  [ -n "${KEEP_IMAGE:-}" ] || docker rmi "$CSILOOP_IMAGE" "$BUILDER_IMAGE" "$RUNTIME_IMAGE" "$PROXY_IMAGE" >/dev/null 2>&1 || true
  rm -rf "$CSILOOP_DATA"
}
trap clean_up EXIT

passed=0
# Says what is expected, and runs the rest of its arguments until they succeed.
expect() {
  local what=$1 start=$SECONDS
  shift
  until "$@" >/dev/null 2>&1; do
    ((SECONDS - start < 90)) || { echo "FAILED: $what"; exit 1; }
    sleep 0.5
  done
  echo "ok: $what ($((SECONDS - start)) s)"
  passed=$((passed + 1))
}

get() { curl -fsS --noproxy '*' --max-time 3 -H "Authorization: Bearer $CSILOOP_TOKEN" "http://127.0.0.1:$CSILOOP_DASHBOARD_PORT/$1"; }
# Prints the last block that the monitor has, if it has scored this many users and all are accurate.
scored_block() {
  get api/cell | python3 -c '
import json, sys
cell = json.load(sys.stdin)["cell"]
assert len(cell["users"]) == int(sys.argv[1]) and all(user["nmse_db"] < -8 for user in cell["users"])
print(cell["recent"][-1][0])' "$1"
}
estimates_flow() {
  local before after
  before=$(scored_block "$1") && sleep 1 && after=$(scored_block "$1") && ((after > before))
}
all_healthy() { [ "$(compose ps -q | xargs docker inspect -f '{{.State.Health.Status}}' | sort -u)" = healthy ]; }
shows() { get api/cell | grep -q "$1"; }
container() { compose ps -q "$1" | sed -n 1p; }
lives() { docker inspect -f '{{.Id}} {{.State.StartedAt}}' "$(container channel-emulator)" "$(container bs-server)"; }

if [ -z "${KEEP_IMAGE:-}" ] || ! docker image inspect "$CSILOOP_IMAGE" >/dev/null 2>&1; then
  tests/stand-ins.sh
  docker rmi "$CSILOOP_IMAGE" >/dev/null 2>&1 || true
fi
compose up -d >>"$CSILOOP_DATA/compose.log"
expect "4 users are served" estimates_flow 4
expect "every container is healthy" all_healthy
expect "the image does not run as root" test "$(docker inspect -f '{{.Config.User}}' "$CSILOOP_IMAGE")" = 1000:1000
expect "ports are on loopback only" test "$(compose ps -q | xargs -n 1 docker port | grep -c -- '-> 127.0.0.1:')" = "$(compose ps -q | xargs -n 1 docker port | wc -l)"

before=$(lives)
compose up -d --scale ue-client=12
expect "12 users are served after scaling" estimates_flow 12
expect "scaling restarts neither server" test "$(lives)" = "$before"

for service in channel-emulator bs-server ue-client monitor; do
  id=$(container $service)
  docker kill "$id" >/dev/null
  case $service in
    channel-emulator) expect "the dashboard says that the emulator is down" shows "emulator is down" ;;
    bs-server) expect "the dashboard says that the base station is down" shows "base station is down" ;;
    ue-client) expect "the other 11 users are served" estimates_flow 11 ;;
  esac
  docker start "$id" >/dev/null
  expect "12 users are served after $service was killed" estimates_flow 12
done

network=${COMPOSE_PROJECT_NAME}_default
for service in ue-client channel-emulator; do
  id=$(container $service)
  docker network disconnect "$network" "$id"
  case $service in
    ue-client) expect "11 users are served while one is cut off" estimates_flow 11 ;;
    channel-emulator) expect "the emulator is missed while it is cut off" shows "emulator is down" ;;
  esac
  docker network connect --alias $service "$network" "$id"
  expect "12 users are served after $service was cut off" estimates_flow 12
done

compose up -d --scale ue-client=4
expect "4 users are served after scaling down" estimates_flow 4
expect "the base station's first life has its record" test -s "$CSILOOP_DATA/records/report.html"
expect "a variable reaches the base station" grep -q '^predictor = "none"' "$CSILOOP_DATA/records/scenario.toml"
expect "a variable reaches the emulator" grep -q '^delay_spread_ns = 250' "$CSILOOP_DATA/records/scenario.toml"

compose --profile replicas up -d
replicas_answer() {
  docker exec "$(container monitor)" csiloop load paper --bs proxy:50050 --rate 100 --seconds 1 --json |
    python3 -c 'import json, sys; report = json.load(sys.stdin); assert report["errors"] == 0 and report["nmse_db"] < -18'
}
expect "Reconstruct is answered through the proxy" replicas_answer
for id in $(compose --profile replicas ps -q replica); do
  docker kill "$id" >/dev/null
  expect "and still with one replica killed" replicas_answer
  docker start "$id" >/dev/null
done

compose --profile replicas down --timeout 2
expect "down leaves no container" test -z "$(docker ps -aqf "label=com.docker.compose.project=$COMPOSE_PROJECT_NAME")"
echo "compose: $passed passed, 0 failed"
