# A cluster with TLS on one Docker host. In this folder:
#
#   ./cluster.sh certificates tls && mkdir -p data
#   export MCFISH_USER="$(id -u):$(id -g)"
#   docker compose up --build --detach --scale worker=4
#   docker compose run --rm client run quickstart --scheduler tls://scheduler:8786
#
# Studies and stores go in ./data. Only the dashboard is published, on the host's loopback.
name: mcfish

x-common: &common
  image: mcfish
  user: ${MCFISH_USER:-1000:1000}
  volumes:
    - ./data:/data
    - ./tls:/tls:ro
  environment:
    HOME: /tmp
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "true"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cluster.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/cluster.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cluster.pem
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/cluster.key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/client.pem
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/client.key

services:
  scheduler:
    <<: *common
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: dask scheduler --protocol tls --port 8786 --dashboard-address :8787
    ports:
      - 127.0.0.1:8787:8787
    restart: unless-stopped

  worker:
    <<: *common
    # Left to itself, Dask divides the container's memory by the cores of the whole host.
    command: dask worker tls://scheduler:8786 --nthreads 1 --memory-limit 2GiB --no-dashboard --dashboard-address 127.0.0.1:0
    mem_limit: 2g
    depends_on: [scheduler]
    restart: unless-stopped

  client:
    <<: *common
    entrypoint: mcfish
    profiles: [client]
