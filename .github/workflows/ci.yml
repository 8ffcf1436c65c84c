name: CI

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
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # As root on Debian, .ci/run installs the servers and programs that the tests need.
    container:
      image: python:3.11-bookworm
      options: --init --shm-size 1g
    env:
      # The runner mounts its Docker socket here, but the containers of that engine are out of reach.
      STSCORE_TEST_SERVERS: local
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
