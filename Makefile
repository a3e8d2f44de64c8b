# Each target sets up .venv by itself. All it needs is some Python 3.
PYTHON ?= $(shell command -v python3 || command -v python)
BIN := .venv/bin

.PHONY: demo test lint benchmark

demo: .venv/.installed
	$(BIN)/bayesmsm run bos-exponential

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Also needs R with msm (Debian: r-cran-msm), and a C++ compiler for Stan.
benchmark:
	"$(PYTHON)" .ci/install.py ".[benchmarks]"
	$(BIN)/python benchmarks/run.py

.venv/.installed: pyproject.toml .ci/constraints.txt
	"$(PYTHON)" .ci/install.py .
	touch $@

.venv/.installed-dev: pyproject.toml .ci/constraints.txt
	"$(PYTHON)" .ci/install.py ".[dev]"
	touch $@ .venv/.installed
