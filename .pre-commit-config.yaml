# `uvx pre-commit install`. The tools are the project's own, so that they agree with CI.
repos:
  - repo: local
    hooks:
      - {id: ruff-check, name: ruff check, entry: uv run ruff check --fix --force-exclude, language: system, types: [python]}
      - {id: ruff-format, name: ruff format, entry: uv run ruff format --force-exclude, language: system, types: [python]}
      - {id: mypy, name: mypy, entry: uv run mypy, language: system, types: [python], pass_filenames: false}
      - {id: import-linter, name: import-linter, entry: uv run lint-imports, language: system, types: [python], pass_filenames: false}
