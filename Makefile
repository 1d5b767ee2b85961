# Each target builds its own virtual environment under .venv/ and needs only Python 3.11 or later.
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
PYTEST = .venv/test/bin/pytest --numprocesses 2 --dist worksteal
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lint quick test benchmark slurm hosts oldest clean
.PRECIOUS: .venv/%/installed

demo: .venv/demo/installed
	.venv/demo/bin/montecarlo run puzzle

lint: .venv/test/installed
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy

quick: lint
	$(PYTEST) -m "not slow"

test: lint
	$(PYTEST)

benchmark: .venv/benchmark/installed
	.venv/benchmark/bin/python -m benchmarks.speed

# Runs on a real Slurm of one node while its jobs fail. It needs Debian's apt, and root.
slurm: .venv/slurm/installed
	.venv/slurm/bin/python -m benchmarks.slurm

# Runs across twelve test hosts, with TLS and S3, while links and processes fail. It needs Debian's
# apt, micromamba and root. CASES="delay loss" picks some.
hosts: .venv/hosts/installed
	.venv/hosts/bin/python -m benchmarks.hosts $(CASES)

# Runs small studies on the lowest version of each dependency that pyproject.toml allows.
oldest:
	$(PYTHON) -m benchmarks.oldest

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache dist

# uv installs in seconds where pip takes minutes. It ignores pip's settings, such as a mirror, so
# pip takes over if it fails.
.venv/test/installed: PROJECT = ".[test]"
.venv/slurm/installed: PROJECT = ".[cluster]"
.venv/hosts/installed: PROJECT = ".[cluster,s3]"
PROJECT = .
.venv/%/installed: pyproject.toml
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/python -m pip install --quiet uv
	.venv/$*/bin/uv pip install --quiet --python .venv/$* --editable $(PROJECT) \
		|| .venv/$*/bin/python -m pip install --quiet --editable $(PROJECT)
	touch $@
