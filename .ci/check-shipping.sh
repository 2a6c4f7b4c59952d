#!/usr/bin/env bash
# Lint what is not Python: the image, the compose file, the workflow, the citation and the shell scripts.
# The linters come with the `dev` extra, except for actionlint, which micromamba fetches if it is missing.
set -euo pipefail
cd "$(dirname "$0")/.."

hadolint docker/Dockerfile
check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml
check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff
shellcheck jobs/*.sbatch docker/*.sh .ci/*

if ! command -v actionlint >/dev/null; then
    if ! command -v micromamba >/dev/null; then
        echo "$0: needs actionlint, or micromamba to fetch it; found neither" >&2
        exit 1
    fi
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    micromamba create --quiet --yes --prefix "$scratch/tools" --override-channels --channel conda-forge actionlint
    PATH=$PATH:$scratch/tools/bin
fi
actionlint .github/workflows/*.yml
