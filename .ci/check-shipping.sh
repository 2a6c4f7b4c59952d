#!/usr/bin/env bash
# Lint what is not Python: the image, the compose file, the workflow and the shell scripts.
# The linters come with the `dev` extra.
set -euo pipefail
cd "$(dirname "$0")/.."

hadolint docker/Dockerfile
check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml
check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
shellcheck jobs/*.sbatch docker/*.sh .ci/*
