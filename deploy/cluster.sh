#!/usr/bin/env bash
# A Dask cluster with TLS, for mcfish. Run it where `dask` is that of mcfish's environment.
#
#   cluster.sh certificates DIR          make a CA, and certificates for the cluster and a client
#   cluster.sh start DIR [WORKERS]       a scheduler and workers on this machine, until Ctrl-C
#   cluster.sh join DIR ADDRESS [WORKERS]  more workers, on a machine with a copy of DIR
#
# Everything listens on loopback. For several machines, set MCFISH_HOST on each to its address on
# the cluster's own network. Dashboards have no password, so they stay on loopback even then.
# Whoever holds a certificate from DIR can run any code on the cluster.
set -euo pipefail

usage() { sed -n '2,10s/^# \{0,1\}//p' "$0" >&2; exit 2; }
(($# >= 2)) || usage
action=$1 folder=$2
host=${MCFISH_HOST:-127.0.0.1} port=${MCFISH_PORT:-8786} dashboard=${MCFISH_DASHBOARD_PORT:-8787}
tls=(--tls-ca-file "$folder/ca.pem" --tls-cert "$folder/cluster.pem" --tls-key "$folder/cluster.key")

certificates() (
    [[ -e $folder/ca.pem ]] && return
    umask 077
    mkdir -p "$folder"
    cd "$folder"
    new=(openssl req -x509 -days 365 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1)
    "${new[@]}" -subj "/CN=mcfish CA" -addext keyUsage=critical,keyCertSign -keyout ca.key -out ca.new
    for role in cluster client; do
        "${new[@]}" -subj "/CN=mcfish $role" -addext basicConstraints=CA:FALSE \
            -CA ca.new -CAkey ca.key -keyout "$role.key" -out "$role.pem"
    done
    # Without the CA's key, nobody can make further certificates.
    rm ca.key
    mv ca.new ca.pem
)

workers() {
    exec dask worker "$1" "${tls[@]}" --host "$host" --nworkers "$2" --nthreads 1 \
        --dashboard-address 127.0.0.1:0 --no-dashboard
}

case $action in
certificates) certificates ;;
join)
    (($# >= 3)) || usage
    workers "$3" "${4:-$(getconf _NPROCESSORS_ONLN)}"
    ;;
start)
    certificates
    trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
    dask scheduler "${tls[@]}" --protocol tls --host "$host" --port "$port" \
        --dashboard-address "127.0.0.1:$dashboard" &
    scheduler=$!
    workers "tls://$host:$port" "${3:-$(getconf _NPROCESSORS_ONLN)}" &
    printf 'mcfish run STUDY --scheduler tls://%s:%s --tls-ca-file %q --tls-cert %q --tls-key %q\n' \
        "$host" "$port" "$folder/ca.pem" "$folder/client.pem" "$folder/client.key"
    wait "$scheduler"
    ;;
*) usage ;;
esac
