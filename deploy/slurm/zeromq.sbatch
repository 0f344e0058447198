#!/bin/bash
# An array of ZeroMQ workers, which join a master as the queue lets them start.
#     knolls keygen ~/knolls.key
#     sbatch zeromq.sbatch tcp://MASTER:5555 ~/knolls.key
#     knolls fit job.toml --workers 'tcp://*:5555' --key ~/knolls.key --width 32     (on MASTER)
# They leave when the master finishes. A worker that meets its time limit hands its tasks back.
#SBATCH --job-name=knolls-worker
#SBATCH --array=1-32
#SBATCH --cpus-per-task=1
#SBATCH --time=24:00:00

exec knolls worker "${1:?give the address of the master}" --key "${2:?give the key file}" \
    --slots "${SLURM_CPUS_PER_TASK:-1}" --wait 600
