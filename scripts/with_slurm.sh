#!/usr/bin/env bash
# Run a command while a one-node Slurm is up on loopback: scripts/with_slurm.sh pytest -m slurm
# It needs root. Config, keys and state live in a temporary folder, and go with the daemons.
set -euo pipefail

if [ "$(id -u)" != 0 ]; then
  echo "Starting Slurm's daemons needs root. Try: sudo make test-slurm" >&2
  exit 1
fi
export PATH="$PATH:/usr/sbin"
if ! command -v slurmctld >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends slurm-wlm munge
fi

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
  scancel --user=root 2>/dev/null || true
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$state"
}
trap stop EXIT

host=$(hostname -s)
read -r port < <(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
export SLURM_CONF=$state/slurm.conf
mkdir "$state/controller" "$state/node"
echo "CgroupPlugin=cgroup/v1" >"$state/cgroup.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=optd
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=4000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF

# Snakemake's executor clears every SLURM_ variable, so the commands get the config from wrappers.
mkdir "$state/bin"
for name in sbatch scancel scontrol sinfo squeue srun; do
  printf '#!/bin/sh\nSLURM_CONF=%q exec %q "$@"\n' "$SLURM_CONF" "$(command -v "$name")" >"$state/bin/$name"
  chmod +x "$state/bin/$name"
done
export PATH="$state/bin:$PATH"

head -c 128 /dev/urandom >"$state/munge.key"
chmod 600 "$state/munge.key"
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
  --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge.socket" ] || sleep 0.1; done
for daemon in slurmctld slurmd; do
  "$daemon" -D >"$state/$daemon.log" 2>&1 &
  daemons+=($!)
done

for _ in $(seq 30); do
  if [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; then
    "$@"
    exit
  fi
  sleep 1
done
echo "Slurm did not start:" >&2
tail -n 15 "$state"/*.log >&2
exit 1
