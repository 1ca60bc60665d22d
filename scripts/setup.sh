#!/bin/sh
# Make .venv with a Python of at least 3.12, and install the project and DOLFINx into it.
set -eu
cd "$(dirname "$0")/.."

fail() {
    echo "error: $*" >&2
    exit 1
}

suits() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# A pyenv shim fails unless its version is selected, so pyenv's own folders are tried too.
find_python() {
    for candidate in python3.13 python3.12 python3 python python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.13*/bin/python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python \
        "$(uv python find '>=3.12' 2>/dev/null || true)"; do
        if suits "$candidate"; then
            echo "$candidate"
            return
        fi
    done
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the DOLFINx wheel is for Linux x86-64 only. docs/install.md has the other ways."
command -v "${CC:-cc}" >/dev/null ||
    fail "DOLFINx needs a C compiler for its forms. On Debian or Ubuntu: apt install gcc."

if ! suits .venv/bin/python || [ ! -x .venv/bin/pip ]; then
    python=${PYTHON:-$(find_python)}
    suits "$python" ||
        fail "found no Python of at least 3.12 in PATH, pyenv or uv. Install one (for example" \
            "with 'uv python install 3.13'), or name it: make PYTHON=/path/to/python."
    echo "Making .venv with $("$python" --version)"
    "$python" -m venv .venv ||
        fail "$python cannot make an environment. On Debian or Ubuntu: apt install python3-venv."
fi
.venv/bin/python -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    fail "DOLFINx needs Python's headers for its forms. On Debian or Ubuntu: apt install python3-dev."

echo "Installing DOLFINx and the other dependencies, about 1.5 GB"
.venv/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[binary,dev]' ||
    fail "pip could not install the dependencies. Its own message is above."
# pip leaves an editable package uncompiled, and Python may be told not to save bytecode.
.venv/bin/python -m compileall -q radheat_dolfinx
