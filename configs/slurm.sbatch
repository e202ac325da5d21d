#!/usr/bin/env bash
# Starts Ray on the nodes of a Slurm allocation and runs one jaxsched command on it:
#
#   sbatch configs/slurm.sbatch study configs/study.yaml --out results --device gpu
#
# Submit it with jaxsched and ray on the PATH. A requeued job carries on from its --out folder.
#SBATCH --job-name=jaxsched
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --gpus-per-node=4
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@60
set -euo pipefail

export RAY_USAGE_STATS_ENABLED=0
# Other users can reach these nodes, and Ray runs whatever it is sent.
export RAY_AUTH_MODE=token
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN

head=$(hostname --ip-address | cut -d' ' -f1) # this script runs on the first node
port=$((20000 + SLURM_JOB_ID % 10000))
size=(--num-cpus "$SLURM_CPUS_PER_TASK" --num-gpus "${SLURM_GPUS_ON_NODE:-0}")
step=(srun --ntasks-per-node=1 --cpus-per-task="$SLURM_CPUS_PER_TASK")

# Waits up to five minutes until that many nodes have joined.
await_nodes() {
    while [ "$SECONDS" -lt 300 ]; do
        timeout 30 python -c 'import ray, sys
ray.init(sys.argv[1], logging_level="error")
sys.exit(sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[2]))' \
            "$head:$port" "$1" 2>/dev/null && return
        sleep 5
    done
    echo "Ray did not start on $1 node(s)" >&2
    exit 1
}

# Slurm ends these steps when the script ends.
"${step[@]}" --nodes=1 --ntasks=1 --nodelist="$SLURMD_NODENAME" \
    ray start --block --head --node-ip-address "$head" --port "$port" \
    --include-dashboard false "${size[@]}" &
await_nodes 1
others=$((SLURM_JOB_NUM_NODES - 1))
if [ "$others" -gt 0 ]; then
    "${step[@]}" --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" \
        ray start --block --address "$head:$port" "${size[@]}" &
    await_nodes "$SLURM_JOB_NUM_NODES"
fi

# With exec, the signal a minute before the time limit reaches jaxsched, which saves its work.
exec jaxsched "$@" --address "$head:$port"
