"""Run random mixes of the table of features, and print what is wrong with each.

    python benchmarks/random_mixes.py --seed 7 --count 300

Each mix is set against an independent solver. The exit status is 1 if any has a fault.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from features.check import faults
from features.table import AXES, covering_array, random_mixes


def main() -> int:
    """Print the faults, and how many mixes have none."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        metavar="AXIS=VALUE",
        help=f"fix some of the axes: {', '.join(AXES)}",
    )
    parser.add_argument("--keep", type=Path, help="a new folder in which the runs are kept")
    parser.add_argument(
        "--pairs", action="store_true", help="a covering array of all pairs instead"
    )
    args, failed = parser.parse_args(), 0
    mixes = random_mixes(args.seed, args.count, dict(pair.split("=") for pair in args.only))
    mixes = covering_array(whole=True) if args.pairs else mixes
    with tempfile.TemporaryDirectory() as scratch:
        for mix, found in faults(mixes, args.keep or Path(scratch)):
            if found:
                failed += 1
                print(mix, *found, sep="\n    ", flush=True)
    print(f"{len(mixes) - failed} of {len(mixes)} mixes from the seed {args.seed} have no fault.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
