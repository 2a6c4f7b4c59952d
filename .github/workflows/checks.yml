name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11", cache: pip}
      - run: pip install -e ".[dev]"
      - run: ruff check . && ruff format --check .
      - run: mypy
      - run: lint-imports
      - run: mkdocs build --strict
      - uses: mamba-org/setup-micromamba@v2
        with: {init-shell: none}
      - run: .ci/check-shipping.sh

  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - {python: "3.11", libraries: lowest}
          - {python: "3.11", libraries: newest}
          - {python: "3.12", libraries: newest}
          - {python: "3.13", libraries: newest}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "${{ matrix.python }}"}
      - name: Install the newest libraries too, to exchange stores with
        if: matrix.libraries == 'lowest'
        run: make .venv/has-run
      - run: .ci/check-versions.sh ${{ matrix.python }} ${{ matrix.libraries }} tests

  install:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: .ci/check-install.sh

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: docker compose -f docker/compose.yaml build
      - run: HIERRA_USER="$(id -u):$(id -g)" docker compose -f docker/compose.yaml run --rm run realizations=20
