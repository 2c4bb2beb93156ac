#!/usr/bin/env bash
# Build .venv-flower and .venv-pfl in the project root. Each holds its framework and the versions
# that it pins, and borrows the rest from .venv, so that every contender runs the same torch.
set -euo pipefail
cd "$(dirname "$0")/../.."
[ -x .venv/bin/python ] || { echo "setup.sh: install the project into .venv first" >&2; exit 2; }

packages_of() { "$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

build() {
  .venv/bin/python -m venv "$1"
  packages_of .venv >"$(packages_of "$1")/project-packages.pth"
  "$1/bin/python" -m pip install --quiet --disable-pip-version-check --no-warn-conflicts "$2"
}

build .venv-flower 'flwr[simulation]==1.42.0'
build .venv-pfl 'pfl[pytorch]==0.6.0'
