#!/usr/bin/env bash
# Install the lowest versions that pyproject.toml allows on Python 3.11, and the newest on 3.13.
# Each must pass the store's and the service's tests, and run the demo.
# OLDEST and NEWEST name the two interpreters, where uv does not find them itself.
set -euo pipefail
cd "$(dirname "$0")/.."
uv=${UV:-uv}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
tools=(exactextract httpx hypothesis 'moto[server]' openapi-spec-validator openpyxl owslib playwright
  pytest pytest-timeout pytest-xdist schemathesis)

check() {
  local python=$1 resolution=$2 venv=$scratch/$2
  "$uv" venv --quiet --python "$python" "$venv"
  "$uv" pip install --quiet --python "$venv" "${tools[@]}"
  # Second, so that popcube's own requirements have the last word.
  "$uv" pip install --quiet --python "$venv" --resolution "$resolution" --upgrade \
    --requirements pyproject.toml --extra distributed --extra s3
  "$uv" pip install --quiet --python "$venv" --no-deps .
  "$uv" pip list --quiet --python "$venv" | grep -E '^(dask|fastapi|numpy|pandas|xarray|zarr) '
  "$venv/bin/popcube" demo --out "$scratch/demo"
  "$venv/bin/pytest" --numprocesses 2 --dist loadfile --quiet tests/store tests/service
}

check "${OLDEST:-3.11}" lowest-direct
check "${NEWEST:-3.13}" highest
