# Ranks on Dask: docker compose -f deploy/compose.yaml -f deploy/compose.dask.yaml up --build
# Dask runs any code that it is sent, so it publishes no port and has a network of its own.

x-dask: &dask
  build: &with-dask
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      EXTRAS: dask
  entrypoint: [dask]
  init: true
  networks: [dask]
  restart: unless-stopped

x-ranks-on-dask: &ranks-on-dask
  build: *with-dask
  environment:
    SKETCHSTREAM_RANKS_SCHEDULER: tcp://dask-scheduler:8786
  networks: [default, dask]

services:
  worker-1: *ranks-on-dask
  worker-2: *ranks-on-dask

  dask-scheduler:
    <<: *dask
    command: [scheduler, --host, dask-scheduler, --port, "8786", --no-dashboard]

  dask-worker:
    <<: *dask
    command:
      - worker
      - tcp://dask-scheduler:8786
      - --nthreads=1
      - --memory-limit=4GiB
      - --no-dashboard
    deploy:
      replicas: 2

networks:
  dask:
    internal: true
