#!/usr/bin/env bash
# Creates .venv/ from the hashed lock, or says exactly what is missing.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { printf 'fvepp set-up: %s\n' "$@" >&2; exit 1; }

[ "$(uname -sm)" = "Linux x86_64" ] || fail \
    "the DOLFINx wheels exist for Linux on x86-64 only, and this is $(uname -sm)." \
    "Use Docker or an existing FEniCSx: see docs/install.md."

missing=()
command -v "${CC:-cc}" >/dev/null || missing+=(gcc)
libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p)
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXft.so.2:libxft2 \
    libXinerama.so.1:libxinerama1 libXcursor.so.1:libxcursor1 libgomp.so.1:libgomp1; do
    grep -qF "${pair%%:*}" <<<"$libraries" || missing+=("${pair##*:}")
done
[ ${#missing[@]} -eq 0 ] || fail \
    "the C compiler or libraries that Gmsh needs are missing. On Debian or Ubuntu:" \
    "sudo apt-get install ${missing[*]}"

# FFCx compiles against Python.h, and venv needs ensurepip.
suitable='import ensurepip, os, sys, sysconfig
headers = os.path.exists(sysconfig.get_path("include") + "/Python.h")
sys.exit(not (headers and (3, 12) <= sys.version_info < (3, 15)))'
python=
for candidate in ${PYTHON:-} python3.12 python3.13 python3.14 python3 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[234]*/bin/python; do
    if "$candidate" -c "$suitable" 2>/dev/null; then python=$candidate; break; fi
done
[ -n "$python" ] || fail \
    "found no Python 3.12 to 3.14 with its headers and venv module, on PATH or under pyenv." \
    "Install one (on Debian or Ubuntu: python3-dev and python3-venv)," \
    "or name it: make setup PYTHON=/path/to/python"

echo "Installing into .venv/ with $("$python" --version)"
"$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --require-hashes -r requirements/installer.txt
install=(.venv/bin/uv pip install --quiet --python .venv/bin/python)
"${install[@]}" --compile-bytecode --require-hashes -r requirements/lock.txt
"${install[@]}" --no-deps --no-build-isolation --editable .
.venv/bin/python -m compileall -q fvepp
touch .venv/ready
