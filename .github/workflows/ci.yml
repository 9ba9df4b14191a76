name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
  # New advisories come without a commit.
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: rust:1-bookworm
      # The fault tests mount file systems and make network namespaces.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade test builds the last release.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$PWD"
      - uses: Swatinem/rust-cache@v2
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run
      - run: target/packaging-tools/bin/cargo-deny --locked check advisories

  build:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    container:
      image: rust:1-bookworm
      # The checks make namespaces, and run containers.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: scripts/test-static
      - run: scripts/test-image target/static/redis-sentinel
      - run: scripts/package
      - run: install -D target/static/redis-sentinel "dist/redis-sentinel-linux-$(uname -m)" && cp target/debian/*.deb dist
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: dist
          if-no-files-found: error
