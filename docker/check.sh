#!/usr/bin/env bash
# Builds the image, then runs a two-rank demo and the tests in it, with Docker or else Buildah.
# BASE names another Debian 13 base image, for a machine that cannot pull one.
set -euo pipefail
cd "$(dirname "$0")/.."

image=fvepp
out=$PWD/results/docker
mkdir -p "$out"
chmod a+rwx "$out"
build=(--file docker/Dockerfile --tag "$image" ${BASE:+--build-arg "BASE=$BASE"} .)

if docker info >/dev/null 2>&1; then
    docker build "${build[@]}"
    inside() { docker run --rm --shm-size 1g --volume "$out:/data" "$image" "$@"; }
elif command -v buildah >/dev/null; then
    buildah build "${build[@]}"
    container=$(buildah from --pull-never "$image")
    trap 'buildah rm "$container" >/dev/null' EXIT
    inside() { buildah run --volume "$out:/data" "$container" -- "$@"; }
else
    echo "This needs a running Docker engine, or Buildah." >&2
    exit 1
fi

inside mpirun -n 2 fvepp run /opt/fvepp/demos/first.toml --out first --overwrite
test -s "$out/first/final.png"
inside python3 -m pytest -n 2 -p no:cacheprovider /opt/fvepp/tests
