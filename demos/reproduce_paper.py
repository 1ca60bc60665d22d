"""Regenerate every table and figure of the paper, and the convergence that its theorems predict.

    python demos/reproduce_paper.py [--quick]          (also under mpirun)

Each study writes a CSV file and a figure. Most compare the method as published with our defaults
on the same blocks, modes and layers, each against the fine space under its own time stepping.
"""

import argparse
from pathlib import Path

from paper import illustrations, studies
from paper.setting import Setting

STUDIES = {
    study.__name__: study
    for study in (
        studies.layers,
        studies.modes,
        studies.discs,
        studies.correctors,
        studies.coarse_size,
        studies.noise_terms,
        studies.lost_radiation,
        illustrations.maps,
        illustrations.noises,
    )
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="a coarse mesh, and few steps and samples")
parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, metavar="STUDY")
parser.add_argument("--samples", type=int, help="default: the paper's 100, or 3 if quick")
parser.add_argument("--output", type=Path, default=Path("results/paper"))
args = parser.parse_args()

setting = Setting(args.quick, args.samples or (3 if args.quick else 100), args.output)
for name in args.only:
    STUDIES[name](setting)
