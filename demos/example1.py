"""The paper's first example: a periodic composite under a random load.

    mpirun -n 8 python demos/example1.py

Squares that conduct and radiate 10,000 times more than their matrix are heated by a source and
by noise. We take the same 100 samples by the published multiscale method, in the space that the
defaults choose, and on the fine mesh, and compare their means. Afterwards open
results/example1/default/report.html in a browser, or solution.xdmf beside it in ParaView.
"""

import argparse
from pathlib import Path

from comparison import add_method_flags, compare

import radheat_dolfinx as rh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
add_method_flags(parser, contrast=1e4, output=Path("results/example1"))
args = parser.parse_args()

# The unit square has 100² cells. Phase 1 is a square in the middle of each period.
geometry = rh.Periodic(size=(1, 1), cells=(args.cells, args.cells), period=0.125, width=0.5)

# The equation is u_t − ∇·(κ∇u) + σu⁴ = f + noise, with u = 0 on the boundary.
case = rh.Case(
    geometry=geometry,
    materials={
        "matrix": rh.Material(phase=0, conductivity=1, radiation=1),
        "inclusion": rh.Material(phase=1, conductivity=args.contrast, radiation=args.contrast),
    },
    problem=rh.Problem(
        initial="sin(pi*x) * sin(pi*y)",
        source="3*pi^2 * exp(pi^2*t) * sin(pi*x) * sin(pi*y)",
    ),
    boundary={"all": rh.Boundary(temperature=0)},
    # "picard" is the paper's predictor-corrector. From contrast 1e5 on it loses the radiation,
    # and warns: try --contrast 1e6, with and without --improved.
    time=rh.Time(end=0.1, step=1e-3, scheme="newton" if args.improved else "picard"),
    # The noise is 32 sines in time, with standard normal factors that decay as k^-1.5.
    noise=rh.Noise(terms=32, decay="k^-1.5", span=1),
    sampling=rh.Sampling(samples=args.samples),
    output=rh.Output(every=10, probes={"centre": (0.5, 0.5)}),
)

compare("periodic squares", case, args, args.output, tolerance=0.15)
