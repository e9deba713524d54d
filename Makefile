PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Each worker has a core, so BLAS's own threads would only get in the way.
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadgroup
test test-long test-lowest examples: export OPENBLAS_NUM_THREADS = 1

# The packages are installed without bytecode. Unless it may be written, every process compiles them all again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-lowest examples lint docs pictures bench

demo: $(VENV)/base.stamp
	@$(BIN)/matchwork estimate nsw_psid --outcome re78 --treatment treat \
		--covariates age,education,black,hispanic,married,re74,u74,re75,u75 \
		--matcher 'nearest(m=4, metric=inverse_variance)' --inference 'abadie_imbens(neighbors=4)'

test: $(VENV)/compiled.stamp
	HYPOTHESIS_PROFILE=$(or $(HYPOTHESIS_PROFILE),quick) $(BIN)/python $(PYTEST) -m "not long"

# The property tests run again here, with all their examples.
test-long: $(VENV)/compiled.stamp
	$(BIN)/python $(PYTEST) -m "long or hypothesis"

test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tests/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --no-compile --constraint .venv-lowest/constraints.txt --editable '.[test]'
	.venv-lowest/bin/python $(PYTEST)

examples: $(VENV)/compiled.stamp
	$(BIN)/python -m pytest -q tests/project/test_docs.py -m long

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

docs: $(VENV)/dev.stamp
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

pictures: $(VENV)/dev.stamp
	MATCHWORK_PICTURES=docs/pictures $(BIN)/python -m pytest -q tests/project/test_docs.py -k test_examples

bench: $(VENV)/base.stamp
	$(BIN)/python benchmarks/run.py $(CASES)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@

# One core compiles the kernels and the other the bytecode, which every worker would otherwise do for itself.
# Both only fill caches, so it is left to the tests to report an error.
$(VENV)/compiled.stamp: $(VENV)/dev.stamp
	$(BIN)/python tests/compile_kernels.py & $(BIN)/python -m pytest --collect-only >/dev/null; wait
	@touch $@
