#!/usr/bin/env bash
# Install a wheel, then the git URL, outside the checkout, and run the catalogs with each.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir dist "$checkout"
for package in dist/popcube-*.whl "git+file://$checkout"; do
  venv/bin/pip install --quiet "$package"
  venv/bin/popcube demo
  venv/bin/popcube run kenya
  venv/bin/pip uninstall --quiet --yes popcube
done
