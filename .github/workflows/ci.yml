name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    container: buildpack-deps:bookworm
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    env:
      UV_PYTHON: ${{ matrix.python }}
      # The public data is not in the repository.
      TEST_DATA_URL: ${{ vars.TEST_DATA_URL }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # Tests upgrade from the first release's commit.
      - uses: astral-sh/setup-uv@v6
      - name: Fetch the public data and the cases
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          mkdir -p ../shared
          curl -fsSL "${TEST_DATA_URL:?set this variable to a .tar.gz of the shared folder}" | tar -xz -C ../shared
      - run: .ci/run
