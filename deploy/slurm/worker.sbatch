#!/usr/bin/env bash
# Lends cores to a server. With sisifo-worker on the PATH and SISIFO_TOKEN exported:
#   sbatch --array=1-8 deploy/slurm/worker.sbatch head:7000
#SBATCH --job-name=sisifo-worker
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=4G
#SBATCH --time=04:00:00
# A minute before the time is up, the worker is asked to hand its work back.
#SBATCH --signal=B:TERM@60
set -euo pipefail

exec sisifo-worker --server "${1:?give the server as HOST:PORT}" \
  --jobs "${SLURM_CPUS_PER_TASK:-1}" --memory "${SLURM_MEM_PER_NODE:-0}" "${@:2}"
