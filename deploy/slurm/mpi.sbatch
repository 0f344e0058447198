#!/bin/bash
# A whole fit as one MPI job: rank 0 is the master, and each other rank is a worker.
#     sbatch mpi.sbatch fit job.toml
# If the time limit ends it, submit the same again: it resumes from the journal.
#SBATCH --job-name=knolls
#SBATCH --ntasks=33
#SBATCH --time=24:00:00
#SBATCH --signal=TERM@60

# `srun --mpi=list` shows your site's choices: pmi2 suits MPICH, and pmix suits Open MPI.
exec srun --mpi="${SLURM_MPI_TYPE:-pmi2}" knolls "$@" --workers mpi
