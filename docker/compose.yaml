# A scheduler, workers and a run. Results go to the folder that you call this from.
#   export HIERRA_USER="$(id -u):$(id -g)"
#   docker compose -f docker/compose.yaml build
#   docker compose -f docker/compose.yaml run --rm run realizations=100
#   docker compose -f docker/compose.yaml down --volumes
name: hierra-sim

x-common: &common
  image: hierra-sim
  pull_policy: never
  user: ${HIERRA_USER:-1000:1000}
  init: true
  volumes:
    - ${PWD}:/work
    - tls:/tls

services:
  scheduler:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
    entrypoint: [hierra-scheduler, /tls/cluster.pem]
    command: [--host, scheduler, --port, "8786"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('scheduler', 8786)).close()"]
      interval: 3s
      retries: 20

  worker:
    <<: *common
    entrypoint: [dask, worker, "tls://scheduler:8786"]
    command:
      - --nthreads=1
      - --memory-limit=0
      - --preload=hierra_sim.cluster.tls
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
      - --tls-ca-file=/tls/cluster.pem
      - --tls-cert=/tls/cluster.pem
      - --tls-key=/tls/cluster.pem
    deploy:
      replicas: ${HIERRA_WORKERS:-2}
    restart: on-failure
    depends_on:
      scheduler:
        condition: service_healthy

  run:
    <<: *common
    entrypoint:
      - hierra-sim
      - run
      - cluster=remote
      - cluster.address=tls://scheduler:8786
      - cluster.tls_ca_file=/tls/cluster.pem
      - cluster.tls_cert=/tls/cluster.pem
      - cluster.tls_key=/tls/cluster.pem
    depends_on:
      - worker

volumes:
  tls:
