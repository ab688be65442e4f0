#!/bin/sh
#SBATCH --job-name=tutti-demo
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=2
#SBATCH --time=10
# Each task becomes a host, with a worker for each of its CPUs. Node and nats-server must be on PATH.
# Usage, in the folder that holds demo.mjs: sbatch demo.sbatch pi
export TUTTI_PROFILE=slurm
exec node demo.mjs "$@"
