#!/bin/bash
# One rank for each NUMA domain or node, with threads inside it: ranks do not share their PSFs, but threads do.
#
#     sbatch runs/slurm.sh runs/temperature_sweep.toml
#
# Submit from the environment in which nrgkit is installed. After the time limit, submit the same line again.
# If the cluster's default does not suit your MPI library, set SLURM_MPI_TYPE first: pmi2 for MPICH, pmix for Open MPI.

#SBATCH --job-name=nrgkit
#SBATCH --ntasks=7
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail

export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK"
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" nrgkit run "$@"
