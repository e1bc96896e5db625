# Two independent cells on Docker Swarm. Copy a cell's four services and its network for more.
# A CSILOOP_ setting in the shell applies to both cells. For one cell, add its flag to the commands.
# Every node needs the image. Swarm publishes on all interfaces, so the tokens are required.
#
#   CSILOOP_TOKEN=… CSILOOP_UE_TOKEN=… docker stack deploy -c deploy/stack.yml csiloop
version: "3.8"

x-logs: &logs
  CSILOOP_LOG_FORMAT: ${CSILOOP_LOG_FORMAT:-text}
  CSILOOP_LOG_LEVEL: ${CSILOOP_LOG_LEVEL:-info}

x-tokens: &tokens
  CSILOOP_TOKEN: ${CSILOOP_TOKEN:?set a token for operators}
  CSILOOP_UE_TOKEN: ${CSILOOP_UE_TOKEN:?set a token for UEs}

x-program: &program
  image: ${CSILOOP_IMAGE:-csiloop}
  read_only: true
  env_file: [settings.env]
  environment:
    <<: [*tokens, *logs]
  # Each name stands for one task, so a load balancer would only add a hop.
  deploy: { endpoint_mode: dnsrr }

x-ues: &ues
  <<: *program
  # A UE learns what it needs from its base station.
  env_file: []
  environment:
    <<: *logs
    CSILOOP_TOKEN: ${CSILOOP_UE_TOKEN}
  deploy: { endpoint_mode: dnsrr, replicas: 2 }

services:
  a-emulator:
    <<: *program
    command: channel-emulator urban --listen 0.0.0.0:50052
    networks: [a]
  a-bs:
    <<: *program
    command: bs-server urban --listen 0.0.0.0:50051 --emulator a-emulator:50052
    networks: [a]
  a-ues:
    <<: *ues
    command: ue-client --bs a-bs:50051 --emulator a-emulator:50052
    networks: [a]
  a-monitor:
    <<: *program
    command: monitor --listen 0.0.0.0:8080 --bs a-bs:50051 --emulator a-emulator:50052
    networks: [a]
    ports: [{ target: 8080, published: 8081, mode: host }]

  b-emulator:
    <<: *program
    command: channel-emulator paper --listen 0.0.0.0:50052
    networks: [b]
  b-bs:
    <<: *program
    command: bs-server paper --listen 0.0.0.0:50051 --emulator b-emulator:50052
    networks: [b]
  b-ues:
    <<: *ues
    command: ue-client --bs b-bs:50051 --emulator b-emulator:50052
    networks: [b]
  b-monitor:
    <<: *program
    command: monitor --listen 0.0.0.0:8080 --bs b-bs:50051 --emulator b-emulator:50052
    networks: [b]
    ports: [{ target: 8080, published: 8082, mode: host }]

networks:
  a:
  b:
