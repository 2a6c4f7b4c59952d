#!/usr/bin/env bash
# Lint what is not Python: the image, the compose file, the workflow, the citation and the shell scripts.
# The linters come with the `dev` extra.
set -euo pipefail
cd "$(dirname "$0")/.."

hadolint docker/Dockerfile
check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml
check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff
shellcheck jobs/*.sbatch docker/*.sh .ci/*
