#!/usr/bin/env bash
# Runs each scenario in a network namespace of its own, so that it touches none of the machine's interfaces.
set -euo pipefail
cd "$(dirname "$0")/.."
as_root=()
if [ "$(id -u)" -ne 0 ]; then
  echo "Mininet needs root: using sudo" >&2
  as_root=(sudo)
fi
for scenario in upgrade rollout learning-switch path-service routing; do
  "${as_root[@]}" unshare --net "$(command -v node)" --import tsx "mininet/$scenario.ts"
done
