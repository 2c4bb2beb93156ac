#!/usr/bin/env bash
# Usage: offline.sh COMMAND...
# Ray and Flower contact outside hosts by default. This runs COMMAND with their reporting off, in a
# network namespace that has only loopback. Linux only; needs util-linux and iproute2.
set -euo pipefail
fail() { echo "offline.sh: $1" >&2; exit 2; }
(($#)) || fail "usage: offline.sh COMMAND..."
for tool in unshare ip; do
  command -v "$tool" >/dev/null || fail "$tool is not installed"
done

isolate=(unshare --net)
((EUID == 0)) || isolate+=(--map-root-user)
"${isolate[@]}" true 2>/dev/null || fail "this user may not create a network namespace"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# With this file in HOME, a Ray head does not probe cloud metadata addresses.
printf '{}\n' >"$scratch/ray_bootstrap_config.yaml"

export HOME=$scratch
export FLWR_DISABLE_UPDATE_CHECK=1
export FLWR_TELEMETRY_ENABLED=0
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0
export RAY_USAGE_STATS_ENABLED=0
export RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:1
"${isolate[@]}" sh -c 'ip link set lo up && exec "$@"' offline.sh "$@"
