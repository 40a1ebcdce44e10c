# All that is checked is in .ci/run, so that it can be run in the same way anywhere.
name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  run:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The oldest that xret allows. The oldest dependencies have wheels for it.
          python-version: "3.11"
      - run: .ci/run
