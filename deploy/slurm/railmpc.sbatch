#!/usr/bin/env bash
# Starts Ray across the allocation and runs one railmpc command on it. With railmpc's environment active:
#   sbatch deploy/slurm/railmpc.sbatch run --preset paper --workspace workspace
# If the time runs out, submit the same line again: it keeps what was finished.
#SBATCH --job-name=railmpc
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=24:00:00
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=${nodes[0]}
port=$((20000 + SLURM_JOB_ID % 10000))

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
token_file="railmpc-$SLURM_JOB_ID.token"  # for signing in to the dashboard
(umask 077 && printf '%s' "$RAY_AUTH_TOKEN" > "$token_file")
trap 'rm -f "$token_file"; jobs -p | xargs -r kill' EXIT

on_node() { srun --overlap --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$1" "${@:2}"; }

on_node "$head" ray start --head --port="$port" --num-cpus="$SLURM_CPUS_PER_TASK" --block &
for _ in {1..60}; do
    ray health-check --address="$head:$port" 2> /dev/null && break
    sleep 2
done
for node in "${nodes[@]:1}"; do
    on_node "$node" ray start --address="$head:$port" --num-cpus="$SLURM_CPUS_PER_TASK" --block &
done

railmpc "$@" --address "$head:$port"
