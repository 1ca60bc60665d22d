#!/bin/sh
# Build docker/Dockerfile with buildah, which needs no Docker engine. Then run the image's demo
# with few samples, and try_cases.sh, as a user who has no account in the image.
# Run it as root. Any arguments go to "buildah build".
set -eu
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot

buildah build --file docker/Dockerfile --tag radheat-trial "$@" .
container=$(buildah from --pull-never radheat-trial)
work=$(mktemp -d)
trap 'buildah rm "$container"; buildah rmi radheat-trial; rm -rf "$work"' EXIT
cp scripts/try_cases.sh "$work"
chown -R 4321 "$work"

inside() {
    buildah run --user 4321 --volume "$work:/radheat/results" "$container" -- "$@"
}
inside timeout -k 5 900 mpirun -n 8 python demos/example1.py --samples 8
inside sh -c 'cd results && sh try_cases.sh'
ls "$work"/*/*.png "$work"/*/report.html
