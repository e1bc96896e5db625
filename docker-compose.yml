# A cell with four users, and its dashboard at http://127.0.0.1:8080. See docs/deployment.md.
#
#   docker compose up
#   docker compose up -d --scale ue-client=12
#   CSILOOP_SCENARIO=paper docker compose up
#   docker compose up -d --build             after a change to the source
#   docker compose --profile replicas down   everything, the replicas too

x-program: &program
  image: ${CSILOOP_IMAGE:-csiloop}
  # The image is built if it is missing. With `build` here, every `up` would build it and restart the cell.
  pull_policy: never
  restart: unless-stopped
  user: ${CSILOOP_USER:-1000:1000}
  read_only: true
  cap_drop: [ALL]
  logging:
    options: { max-size: 10m, max-file: "2" }

# The programs start in any order. This is only because the emulator's service builds the image.
x-after-build: &after-build
  depends_on: [channel-emulator]

x-health: &health
  interval: 3s
  timeout: 5s
  start_period: 30s

x-logs: &logs
  CSILOOP_LOG_FORMAT: ${CSILOOP_LOG_FORMAT:-text}
  CSILOOP_LOG_LEVEL: ${CSILOOP_LOG_LEVEL:-info}

# Every setting is passed on from the shell or from .env. An empty variable is an unset one.
x-settings: &settings
  env_file: [deploy/settings.env]
  environment:
    <<: *logs
    CSILOOP_SCENARIO: ${CSILOOP_SCENARIO:-urban}
    CSILOOP_OUT: ${CSILOOP_OUT:-}
    CSILOOP_TOKEN: ${CSILOOP_TOKEN:-}
    CSILOOP_UE_TOKEN: ${CSILOOP_UE_TOKEN:-}
    CSILOOP_MAX_REQUESTS:

services:
  channel-emulator:
    <<: [*program, *settings]
    build:
      context: .
      args: [BUILDER_IMAGE, RUNTIME_IMAGE, BUILD_PROFILE]
    command: channel-emulator --listen 0.0.0.0:50052
    volumes: ["${CSILOOP_DATA:-./data}:/data:ro"]
    ports: ["127.0.0.1:${CSILOOP_EMULATOR_PORT:-50052}:50052"]
    healthcheck:
      <<: *health
      test: [CMD, csiloop, health, "127.0.0.1:50052"]

  bs-server:
    <<: [*program, *after-build, *settings]
    command: bs-server --listen 0.0.0.0:50051 --emulator channel-emulator:50052
    volumes: ["${CSILOOP_DATA:-./data}:/data:ro"]
    ports: ["127.0.0.1:${CSILOOP_BS_PORT:-50051}:50051"]
    healthcheck:
      <<: *health
      test: [CMD, csiloop, health, "127.0.0.1:50051"]

  ue-client:
    <<: [*program, *after-build]
    command: ue-client --bs bs-server:50051 --emulator channel-emulator:50052 --listen 127.0.0.1:50053
    environment:
      <<: *logs
      CSILOOP_COUNT: ${CSILOOP_COUNT:-1}
      CSILOOP_TOKEN: ${CSILOOP_UE_TOKEN:-}
    deploy:
      replicas: 4
    healthcheck:
      <<: *health
      interval: 15s
      test: [CMD, csiloop, health, "127.0.0.1:50053"]

  monitor:
    <<: [*program, *after-build, *settings]
    command: monitor --listen 0.0.0.0:8080 --bs bs-server:50051 --emulator channel-emulator:50052
    volumes: ["${CSILOOP_DATA:-./data}:/data"]
    ports: ["127.0.0.1:${CSILOOP_DASHBOARD_PORT:-8080}:8080"]
    healthcheck:
      <<: *health
      test: [CMD, csiloop, health, "127.0.0.1:8080"]

  # Two base stations that only answer Reconstruct, behind HAProxy.
  replica:
    <<: [*program, *after-build]
    profiles: [replicas]
    command: bs-server --no-cell --listen 0.0.0.0:50051
    environment:
      <<: *logs
      CSILOOP_TOKEN: ${CSILOOP_TOKEN:-}
      CSILOOP_MAX_REQUESTS:
    deploy:
      replicas: 2
    healthcheck:
      <<: *health
      test: [CMD, csiloop, health, "127.0.0.1:50051"]

  proxy:
    profiles: [replicas]
    image: ${PROXY_IMAGE:-haproxy:lts-alpine}
    restart: unless-stopped
    command: haproxy -f /etc/haproxy.cfg
    volumes: ["./deploy/haproxy.cfg:/etc/haproxy.cfg:ro"]
    ports: ["127.0.0.1:${CSILOOP_PROXY_PORT:-50050}:50050"]
    depends_on: [replica]
