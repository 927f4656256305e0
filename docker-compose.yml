# A Ray head and any number of workers. `docker/cluster` starts it and runs a scenario on it.
x-node: &node
  image: ${NETFILTER_IMAGE:-netfilter-sim}
  init: true
  shm_size: 600m
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [cluster]
  stop_grace_period: 1s # Ray would drain for 30 s, and checkpoints make that needless

services:
  head:
    <<: *node
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        USER_ID: ${USER_ID:-1000}
        GROUP_ID: ${GROUP_ID:-1000}
    command: [ray-node, head]
    environment:
      # A dead worker is then noticed within ten seconds, not a minute.
      RAY_health_check_initial_delay_ms: 0
      RAY_health_check_period_ms: 1000
      RAY_health_check_timeout_ms: 3000
      RAY_health_check_failure_threshold: 3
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
