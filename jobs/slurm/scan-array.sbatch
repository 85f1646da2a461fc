#!/bin/bash
# A scan, with one GPU for each point. Points are counted from 0; `clmpi run --dry-run` lists them.
# Usage: sbatch --array=0-14 scan-array.sbatch RUN.toml FOLDER [--set KEY=VALUE]...
#SBATCH --job-name=clmpi
#SBATCH --ntasks=1
#SBATCH --gpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# pmi2 suits MPICH. For Open MPI, submit with SLURM_MPI_TYPE=pmix.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=1 \
    clmpi run "$1" -o "$2" --point "${SLURM_ARRAY_TASK_ID:?submit this script with --array}" "${@:3}"
status=$?

# 75: the signal came, and the checkpoint is written. A bare job ID could name the whole array.
if [ "$status" -eq 75 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
