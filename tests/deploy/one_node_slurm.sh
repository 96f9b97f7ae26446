#!/bin/bash
# Start a one-node SLURM in the current folder, pass the arguments to sbatch and wait for the job.
# It needs root. In namespaces of its own it has no network but loopback, and no daemon outlives it.
set -euo pipefail

if [[ -z ${ONE_NODE_SLURM:-} ]]; then
    ONE_NODE_SLURM=1 exec unshare --net --uts --pid --fork --mount-proc --kill-child bash "$0" "$@"
fi

ip link set lo up
# SLURM resolves names with AI_ADDRCONFIG, which finds nothing if 127.0.0.1 is the only address.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
trap 'cp "$state"/*.log .; rm -rf "$state"' EXIT
chmod 755 "$state"
export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2 RealMemory=4096
PartitionName=test Nodes=localhost Default=YES State=UP
CONF

hostname localhost
mungekey --create --keyfile "$state/munge.key"
munged --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munged.pid" --log-file "$state/munged.log" --seed-file "$state/munge.seed"
slurmctld
slurmd
sbatch --wait --output job.log "$@"
