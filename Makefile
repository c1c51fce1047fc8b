# Every target works in a virtual environment of its own, which it sets up on first use.
PYTHON ?= python3
# The extras that `make test` installs. Tests of a package that is absent are skipped.
EXTRAS ?= test
# A folder with the model files of the public suites, for `make bench`.
PRISM_SUITE ?=
# If set, `make bench` also reduces 10^8 states.
HUGE ?=

BENCH := $(if $(PRISM_SUITE),dev,bench)

.PHONY: demo test test-all lint bench clean
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	mkdir -p build
	.venv-demo/bin/sparsered generate nand -o build/nand.umb
	.venv-demo/bin/sparsered reduce build/nand.umb -o build/small.umb --verify

test: .venv-$(EXTRAS)/installed
	.venv-$(EXTRAS)/bin/python -m pytest -q -m "not slow" --hypothesis-profile=quick

test-all: .venv-$(EXTRAS)/installed
	.venv-$(EXTRAS)/bin/python -m pytest -q

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy

bench: .venv-$(BENCH)/installed
	mkdir -p build
	.venv-$(BENCH)/bin/python -m pytest -q benchmarks --benchmark-json=build/bench.json \
		$(if $(PRISM_SUITE),--prism-suite="$(PRISM_SUITE)") $(if $(HUGE),--huge)

clean:
	rm -rf .venv-* build

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
