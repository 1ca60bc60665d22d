"""An expert's script for a scan's conductivity along x: finite volumes, and PyAMG.

    python benchmarks/finite_volumes_pyamg.py 100_fiberform.tif

Ruge and Stüben's method was the quickest of PyAMG's here. The conductivity comes from the energy,
so a rough solve gives five digits.
"""

import sys

import numpy as np
import pyamg
import scipy.sparse as sp
import tifffile

kappa = np.where(tifffile.imread(sys.argv[1]) >= 90, 12.0, 0.0257)
n, length = kappa.size, kappa.shape[2]
diagonal, bands, offsets = np.zeros(kappa.shape), [], []
for axis, stride in enumerate(np.array(kappa.strides) // kappa.itemsize):
    low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
    conductance = np.zeros(kappa.shape)
    conductance[low] = 2 / (1 / kappa[low] + 1 / kappa[high])
    diagonal += conductance
    diagonal[high] += conductance[low]
    bands += [-conductance.ravel()[: n - stride]] * 2
    offsets += [stride, -stride]
diagonal[..., [0, -1]] += 2 * kappa[..., [0, -1]]
matrix = sp.csr_array(sp.diags_array([diagonal.ravel(), *bands], offsets=[0, *offsets]))
load = np.zeros(kappa.shape)
load[..., 0] = 2 * kappa[..., 0]
load = load.ravel()

guess = np.broadcast_to(1 - (np.arange(length) + 0.5) / length, kappa.shape).ravel()
u = pyamg.ruge_stuben_solver(matrix).solve(load, guess, tol=1e-5, accel="cg")
print((load.sum() - 2 * load @ u + u @ (matrix @ u)) * length**2 / n)
