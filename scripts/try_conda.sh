#!/bin/sh
# Make a temporary environment from environment.yml with micromamba, and run try_cases.sh in it.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export XDG_CACHE_HOME="$work/cache"

cd "$root"
micromamba create --yes --prefix "$work/env" --file environment.yml
cd "$work"
micromamba run --prefix "$work/env" sh "$root/scripts/try_cases.sh"
