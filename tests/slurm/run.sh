#!/usr/bin/env bash
# Install Debian's Slurm, run the workflow on a one-node cluster, and remove what was installed.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../.." && pwd)

refuse() {
    echo "make test-slurm: $1" >&2
    exit 1
}

for file in "${SLURM_CONF:-}" /etc/slurm{,-llnl}/slurm.conf /usr/local/etc/slurm.conf /run/slurm/conf/slurm.conf; do
    [[ ! -e $file ]] || refuse "this machine has a Slurm configuration of its own, $file. Use a container or a spare machine."
done
[[ -z ${SLURM_CONF_SERVER:-}${SLURM_JOB_ID:-} ]] || refuse "this machine belongs to a Slurm cluster. Use a container or a spare machine."
if command -v sbatch >/dev/null && ! dpkg -s slurm-client &>/dev/null; then
    refuse "this machine has a Slurm of its own, $(command -v sbatch). Use a container or a spare machine."
fi
[[ $EUID == 0 ]] && command -v apt-get >/dev/null || refuse "it needs root on Debian or Ubuntu, to install and start Slurm."

scratch=$(mktemp -d)
added=()
clean_up() {
    rm -rf "$scratch"
    ((${#added[@]} == 0)) || apt purge "${added[@]}"
}
apt() {
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 --no-install-recommends "$@" >/dev/null
}
trap clean_up EXIT

packages=(slurm-wlm munge iproute2)
if ! dpkg -s "${packages[@]}" &>/dev/null; then
    apt update
    # An upgrade shows its old version in brackets, and is not ours to remove.
    mapfile -t added < <(apt-get --simulate --no-install-recommends install "${packages[@]}" | awk '/^Inst/ && $3 !~ /^\[/ {print $2}')
    apt install "${packages[@]}"
fi

# As on a cluster, the environment is built where there is a network, and the jobs run where there is none.
export PATH="$root/.venv/bin:$PATH" OPENBLAS_NUM_THREADS=1
project="$scratch/my project"
mkdir "$project"
cp -r "$root/config" "$root/slurm" "$here/small.yaml" "$project"
snakemake --snakefile "$root/Snakefile" --directory "$project" --cores 1 --quiet all -- .venv-parallel-bilby/installed

# Only loopback exists in these namespaces, and every process and mount in them ends with cluster.sh.
unshare --net --mount --uts --pid --fork --mount-proc --kill-child \
    bash "$here/cluster.sh" "$scratch" pytest "$here/checks.py" -p no:cacheprovider --verbose --durations=0 "$@"
