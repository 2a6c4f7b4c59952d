#!/usr/bin/env bash
# Build docker/Dockerfile with buildah and run studies in the image. Needs no engine and no image registry.
# Run as root on Debian. BASE_ROOT names a folder in which the base system is kept between runs.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
chmod 755 "$scratch"
services=()
clean_up() {
    (($? == 0)) || tail "$scratch"/*.log || true
    ((${#services[@]} == 0)) || kill "${services[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap clean_up EXIT
export BUILDAH_ISOLATION=chroot
buildah=(buildah --storage-driver vfs --root "$scratch/storage" --runroot "$scratch/run")

if ! hash buildah debootstrap 2>/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends buildah debootstrap
fi

# Debian's own Python stands in for the official image. It trusts what this machine trusts.
root=${BASE_ROOT:-$scratch/root}
[[ -d $root ]] || debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$root"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$root" /
"${buildah[@]}" add --quiet "$base" /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
"${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin \
    --env PIP_CERT=/etc/ssl/certs/ca-certificates.crt "$base"
"${buildah[@]}" commit --quiet --rm "$base" base
"${buildah[@]}" build --pull-never --build-arg BASE=localhost/base -f docker/Dockerfile -t hierra-sim .

container=$("${buildah[@]}" from --pull-never hierra-sim)
install -d -m 1777 "$scratch/work" "$scratch/tls"
run=("${buildah[@]}" run --volume "$scratch/work:/work" --volume "$scratch/tls:/tls")
study=(realizations=4 'power_dbm=[-10,23]')

echo "A study as the image's own user."
[[ $("${run[@]}" "$container" -- id -u) == 1000 ]]
"${run[@]}" "$container" -- hierra-sim run "${study[@]}" store=own.zarr
"${run[@]}" "$container" -- hierra-sim verify own.zarr
compgen -G "$scratch/work/.cache/hierra_sim/*" >/dev/null

echo "A study as a user whom the image does not know, and who can write neither a home nor the install."
"${run[@]}" --user 4321:4321 --env HOME=/nowhere "$container" -- hierra-sim run "${study[@]}" store=guest.zarr

echo "A scheduler, a worker and a run, as in docker/compose.yaml but on loopback."
pem=/tls/cluster.pem
"${run[@]}" "$container" -- hierra-scheduler $pem --host 127.0.0.1 --port 0 --scheduler-file /tls/address.json \
    &>"$scratch/scheduler.log" &
services+=($!)
timeout 120 sh -c "until grep -qs '^}' '$scratch/tls/address.json'; do sleep 1; done"
"${run[@]}" "$container" -- dask worker --scheduler-file /tls/address.json --host 127.0.0.1 --nthreads=1 \
    --no-dashboard --dashboard-address=127.0.0.1:0 --tls-ca-file=$pem --tls-cert=$pem --tls-key=$pem \
    &>"$scratch/worker.log" &
services+=($!)
"${run[@]}" "$container" -- timeout 900 hierra-sim run "${study[@]}" store=remote.zarr cluster=remote \
    cluster.address=/tls/address.json cluster.tls_ca_file=$pem cluster.tls_cert=$pem cluster.tls_key=$pem
"${run[@]}" "$container" -- hierra-sim verify remote.zarr
echo "The image works."
