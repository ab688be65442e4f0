# export TUTTI_TOKEN=t$(openssl rand -hex 32) DEMO_TOKEN=${DEMO_TOKEN:-$(openssl rand -hex 32)}
# docker compose up --detach --scale worker=4
# To deploy a new build: for copy in 1 2 3; do docker compose up --build --no-deps --wait service-$copy; done
name: tutti-demo

x-cluster: &cluster
  TUTTI_NATS_URL: nats://nats:4222
  TUTTI_TOKEN: ${TUTTI_TOKEN:?Set it to a secret that begins with a letter}

x-copy: &copy
  build: .
  init: true
  command: [serve, --host, 0.0.0.0, --root, input, --linger, "5"]
  environment:
    <<: *cluster
    TUTTI_PROFILE: replicas
    DEMO_TOKEN: ${DEMO_TOKEN:?Set it to the secret that clients must send}
  volumes:
    - ${DEMO_INPUT:-.}:/app/input:ro
    - checkpoints:/app/.tutti
  depends_on: [nats]
  stop_grace_period: 60s
  restart: unless-stopped

services:
  nats:
    image: nats:2.10-alpine
    working_dir: /nats
    entrypoint: [nats-server]
    command: [--config, nats.conf]
    environment: *cluster
    volumes:
      - ./nats.conf:/nats/nats.conf:ro
      - state:/nats/data
    restart: unless-stopped

  balancer:
    image: caddy:2-alpine
    working_dir: /etc/caddy
    entrypoint: [caddy]
    command: [run, --config, Caddyfile]
    ports:
      - 127.0.0.1:8080:8000
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
    restart: unless-stopped

  # Compose replaces all containers of a service at once, so each copy is a service.
  service-1: *copy
  service-2: *copy
  service-3: *copy

  worker:
    build: .
    init: true
    command: [worker, --threads, "2"]
    environment: *cluster
    volumes:
      - ${DEMO_INPUT:-.}:/app/input:ro
    healthcheck:
      disable: true
    depends_on: [nats]
    deploy:
      replicas: 2
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  state:
  checkpoints:
