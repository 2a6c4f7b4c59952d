#!/bin/sh
# Start a Dask scheduler behind TLS, with new credentials that only this user can read.
#   hierra-scheduler FILE [options of dask scheduler]
# FILE is at once the authority, the certificate and the key, for workers and runs too.
set -eu
credentials=$1
shift
umask 077
rm -f "$credentials"
python -c '
from hierra_sim.cluster.credentials import temporary_security
made = temporary_security()
print(made.tls_ca_file + made.tls_client_key)
' >"$credentials"
exec dask scheduler --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0 --preload hierra_sim.cluster.tls \
    --tls-ca-file "$credentials" --tls-cert "$credentials" --tls-key "$credentials" "$@"
