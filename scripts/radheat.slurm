#!/bin/bash
# Untested. From the project's root: sbatch scripts/radheat.slurm case.toml
# When its time runs out the job saves its progress. Submit it again to carry on.
#SBATCH --job-name=radheat
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
set -euo pipefail

source .venv/bin/activate
radheat check "$1"
# The wheel's MPICH speaks PMI-2. With a DOLFINx built on the cluster's own MPI, use plain srun.
srun --mpi=pmi2 radheat run "$1" --no-plots
