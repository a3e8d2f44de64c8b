# Each target sets up .venv by itself. All it needs is some Python 3.
# Without make, as on Windows: python .ci/tasks.py demo
PYTHON ?= $(shell command -v python3 || command -v python)

.PHONY: demo test lint docs pictures benchmark

demo test lint docs pictures benchmark:
	"$(PYTHON)" .ci/tasks.py $@
