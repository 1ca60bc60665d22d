#!/bin/sh
# Run a radiating case on two hosts, which are network namespaces with their own host names. They
# share the mesh, then the samples, and then carry on after a kill. All must agree with one rank.
# Run it as root on Linux, with iproute2, and with radheat and MPICH's mpirun in PATH.
set -eu
work=$(mktemp -d)
a=10.213.0.1 b=10.213.0.2
space=radheat-$$

kill_hosts() {
    for host in $a $b; do ip netns pids "$space-$host"; done | xargs -r kill -KILL 2>/dev/null || true
}
trap 'kill_hosts; ip netns del "$space-$a"; ip netns del "$space-$b"; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
cd "$work"

for host in $a $b; do ip netns add "$space-$host"; done
ip link add eth0 netns "$space-$a" type veth peer name eth0 netns "$space-$b"
for host in $a $b; do
    ip -n "$space-$host" address add "$host/24" dev eth0
    # MPI fails to start while a new IPv6 address is still tentative, so the link gets none.
    ip -n "$space-$host" link set eth0 addrgenmode none
    ip -n "$space-$host" link set lo up
    ip -n "$space-$host" link set eth0 up
done

# This stands in for ssh. Each host is named after its address, so that no name is looked up.
cat >on <<SHELL
#!/bin/sh
host=\$1
shift
exec ip netns exec "$space-\$host" unshare --uts sh -c "hostname \$host && exec \$*"
SHELL
chmod +x on
on_both() {
    ./on $a timeout -k 5 600 mpirun -launcher rsh -launcher-exec "$work/on" -iface eth0 \
        -hosts $a,$b -n 2 "$@"
}

[ "$(on_both hostname | sort -u | wc -l)" -eq 2 ]
radheat example hollow-block >case.toml
# A shared mesh sends many small messages, so this run is short.
sed '/^\[accuracy\]/,/^$/d' case.toml >short.toml
few="radheat run short.toml --no-plots --set sampling.samples=2 time.end=600 time.step=60"
on_both "$few method.distribute=true -o shared"
$few -o whole

# There are enough samples for the kill to come between two saves.
run="radheat run case.toml --no-plots --set sampling.samples=32768 -o"
$run one
on_both "$run two"

on_both "$run resumed" &
until [ -e resumed/checkpoint.h5 ]; do
    kill -0 $!
    sleep 0.1
done
kill_hosts
wait
on_both "$run resumed"

python - <<'PYTHON'
import json

import numpy as np

with open("resumed/summary.json") as file:
    summary = json.load(file)
print(f"{summary['resumed_samples']} of {summary['samples']} samples were saved before the kill")
assert 0 < summary["resumed_samples"] < summary["samples"]
for pair in (("shared", "whole"), ("two", "one"), ("resumed", "one")):
    other, one = (np.loadtxt(f"{run}/probes.csv", delimiter=",", skiprows=1) for run in pair)
    difference = abs(one - other).max()
    print(f"{pair[0]}: differs from one rank by {difference:.1e} K")
    assert difference < 0.05
PYTHON
