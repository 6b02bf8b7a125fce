PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

.PHONY: run test test-slow lint bench docs

# Further arguments for Snakemake: make run ARGS="--configfile config/benchmarks.yaml"
# To see its full log in place of the progress bar: make run ARGS=--logger-nlmm-full
run: $(READY)
	$(BIN)/snakemake $(ARGS)

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadgroup $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python bench/beside_pymor.py $(ARGS)
	$(BIN)/python bench/beside_sundials.py
	$(BIN)/python bench/beside_pybamm.py
	$(BIN)/python bench/yardstick.py
	$(BIN)/python bench/envelopes.py
	$(BIN)/python bench/exported_step.py
	$(BIN)/python bench/exported_size.py
	$(BIN)/python bench/tracing.py
	$(BIN)/python bench/casadi_conversion.py

docs: $(READY)
	$(BIN)/python -m nlmm.cli.listing > docs/study-file.md
	$(BIN)/python -m nlmm.cli.api > docs/api.md
	$(BIN)/python examples/manifold_slopes.py docs/figures/manifold_slopes.png
	$(BIN)/python examples/predictive_control.py docs/figures/predictive_control.png
	$(BIN)/python docs/draw_tutorial.py

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nlmm needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	.ci/install $(BIN)/pip
	touch $@
