#!/bin/bash
# An array that does the tasks in a spool folder, with no master running.
#     knolls fit job.toml --workers files:spool --detach
#     sbatch --wait offline.sbatch spool
# Repeat both while the first exits with 75. The folder may travel between them.
#SBATCH --job-name=knolls-drain
#SBATCH --array=1-64
#SBATCH --cpus-per-task=1
#SBATCH --time=24:00:00

exec knolls worker "files:${1:?give the spool folder}" --drain --slots "${SLURM_CPUS_PER_TASK:-1}"
