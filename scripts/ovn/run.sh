#!/usr/bin/env bash
# Runs the scenario in namespaces of its own. Its interfaces, processes and files go with them, however it ends.
set -euo pipefail
cd "$(dirname "$0")/../.."
# Root's PATH may lack Node, so sudo is told where it is.
node=${1:-$(node -p process.execPath)}
if [ "$(id -u)" -ne 0 ]; then
  echo "Network namespaces need root: using sudo" >&2
  exec sudo bash scripts/ovn/run.sh "$node"
fi
# The private /run holds the hosts' namespaces and every temporary folder, and hides the machine's own OVS and OVN.
PATH=$PATH:/usr/sbin:/sbin unshare --net --pid --mount-proc --kill-child \
  sh -c 'mount -t tmpfs tmpfs /run && TMPDIR=/run exec "$@"' sh "$node" --import tsx scripts/ovn/upgrade.ts &
# unshare ignores the gentler signals.
trap 'kill -KILL $!' INT TERM HUP
wait $!
