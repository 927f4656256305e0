# A Ray head and any number of workers. `docker/cluster` starts it and runs a scenario on it.
x-node: &node
  image: ${NETFILTER_IMAGE:-netfilter-sim}
  user: ${NETFILTER_USER:-1000:1000}
  init: true
  shm_size: 600m
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [cluster]
  stop_grace_period: 1s # Ray would drain for 30 s, and checkpoints make that needless
  healthcheck:
    test: [CMD, ray-node, check]
    interval: 2s
    timeout: 2s
    start_period: 120s
  environment:
    HOME: /home/netfilter
    USER: netfilter
    NETFILTER_CACHE_DIR: /kernels
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN_PATH: /token/ray

services:
  head:
    <<: *node
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    command: [ray-node, head]
    volumes:
      - token:/token
      - kernels:/kernels
      - ${NETFILTER_FOLDER:-.}:/work:ro
      - ${NETFILTER_FOLDER:-.}/results:/work/results

  worker:
    <<: *node
    command: [ray-node, worker, "${WORKER_CPUS:-1}"]
    restart: on-failure
    depends_on:
      head:
        condition: service_healthy
    volumes:
      - token:/token:ro
      - kernels:/kernels # only saves compiling twice: workers need no shared files

networks:
  cluster:
    internal: true

volumes:
  token:
  kernels:
