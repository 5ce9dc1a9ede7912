#!/usr/bin/env bash
# sealed.sh PORT COMMAND...
# Runs a server in a network and a process tree of its own, where it can reach nothing and nothing of it outlives this
# script. Its PORT appears on this machine's loopback, by way of a socket file. So each caller is a loopback peer to it.
set -euo pipefail
port=$1
shift

if [[ ${SEALED:-} ]]; then
    ip link set lo up
    "$@" &
    until socat /dev/null "TCP:127.0.0.1:$port" 2>/dev/null; do sleep 0.1; done
    exec socat "UNIX-LISTEN:port-$port,fork,backlog=128" "TCP:127.0.0.1:$port,nodelay"
fi

rm -f "port-$port"
SEALED=1 unshare --user --map-root-user --net --pid --mount-proc --fork --kill-child "$0" "$port" "$@" &
until [[ -S port-$port ]]; do
    kill -0 $!
    sleep 0.1
done
exec socat "TCP-LISTEN:$port,bind=127.0.0.1,reuseaddr,fork,backlog=128,nodelay" "UNIX:port-$port"
