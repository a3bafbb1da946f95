#!/usr/bin/env bash
# A Dask cluster with TLS, for mcfish. Run it where `dask` and `python` are mcfish's.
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
    # Every extension is named here, since the defaults differ between versions of OpenSSL.
    printf '%s\n' '[req]' distinguished_name=name '[name]' \
        '[authority]' basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign \
        subjectKeyIdentifier=hash \
        '[member]' basicConstraints=CA:FALSE subjectKeyIdentifier=hash authorityKeyIdentifier=keyid \
        >openssl.cnf
    new=(openssl req -config openssl.cnf -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1)
    "${new[@]}" -x509 -days 365 -subj "/CN=mcfish CA" -extensions authority -keyout ca.key -out ca.new
    for role in cluster client; do
        "${new[@]}" -subj "/CN=mcfish $role" -keyout "$role.key" |
            openssl x509 -req -days 365 -CA ca.new -CAkey ca.key -set_serial "0x$(openssl rand -hex 16)" \
                -extfile openssl.cnf -extensions member -out "$role.pem"
    done
    # Without the CA's key, nobody can make further certificates.
    rm ca.key openssl.cnf
    mv ca.new ca.pem
)

# By default a worker for each core that has 700 MB, with the memory shared out among them.
workers() {
    read -r count share < <(python - "${2:-0}" <<'END'
import sys
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT
count = int(sys.argv[1]) or max(1, min(CPU_COUNT, MEMORY_LIMIT // 700_000_000))
print(count, MEMORY_LIMIT // count)
END
    )
    # A worker ends when it loses the scheduler, and a new one waits until that is back.
    trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
    while true; do
        SECONDS=0
        dask worker "$1" "${tls[@]}" --host "$host" --nworkers "$count" --nthreads 1 \
            --memory-limit "$share" --dashboard-address 127.0.0.1:0 --no-dashboard &
        wait $! || ((SECONDS > 60)) || exit 1
        sleep 2
    done
}

case $action in
certificates) certificates ;;
join)
    (($# >= 3)) || usage
    workers "$3" "${4:-}"
    ;;
start)
    certificates
    trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
    dask scheduler "${tls[@]}" --protocol tls --host "$host" --port "$port" \
        --dashboard-address "127.0.0.1:$dashboard" &
    scheduler=$!
    workers "tls://$host:$port" "${3:-}" &
    printf 'mcfish run STUDY --scheduler tls://%s:%s --tls-ca-file %q --tls-cert %q --tls-key %q\n' \
        "$host" "$port" "$folder/ca.pem" "$folder/client.pem" "$folder/client.key"
    wait "$scheduler"
    ;;
*) usage ;;
esac
