PYTHON ?= python3
BIN := .venv/bin
PACKAGES := protocol interpreter calculator daemon server worker lab

.PHONY: demo test test-quick test-slow test-platforms test-windows test-slurm test-wheel
.PHONY: lint types-linux types-win32 format bench targets install-check clean

# The tools are installed without bytecode, so Python must keep that of the modules that it uses.
unexport PYTHONDONTWRITEBYTECODE

demo: .venv/.installed
	$(BIN)/pso-daemon examples/nueva-esparta/ficha.pro --fresh

test: .venv/.installed-dev
	$(MAKE) --no-print-directory --jobs 2 --keep-going lint test-quick

# Many tests wait on other processes, so there are more of pytest's workers than two cores.
test-quick: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist loadfile -m "not slow"

test-slow: .venv/.installed-dev
	$(BIN)/pytest -n 4 --dist worksteal -m slow

test-platforms: .venv/.installed-dev
	$(MAKE) --no-print-directory --jobs 2 --keep-going --output-sync test-slurm test-windows

test-windows: .venv/.installed-dev types-win32
	$(BIN)/python tests/platforms/wine.py

test-slurm: .venv/.installed-dev
	PYTHONPATH=tests $(BIN)/python tests/platforms/slurm.py $(BIN)/pytest tests/platforms/test_slurm.py

test-wheel:
	$(PYTHON) .ci/check_install.py wheel

lint: .venv/.installed-dev build/typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory types-linux
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache --no-logo

types-linux types-win32: types-%: .venv/.installed-dev build/typing
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p sisifo --platform $* --cache-dir ../mypy-$*

format: .venv/.installed-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# Each runs even if one before it has missed a target. GillesPy2 looks for SCons on the PATH.
run-benchmarks = status=0; for name in $(1); do \
	PYTHONPATH=tests PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -u benchmarks/$$name.py || status=1; \
	done; exit $$status

bench: .venv/.installed-bench
	@$(call run-benchmarks,flows compare release)

targets: .venv/.installed-dev
	@$(call run-benchmarks,engines models validation fit case_files inference calibration \
		bayes_calibration lab throughput crowd backlog slow_worker long_chaos)

install-check:
	$(PYTHON) .ci/check_install.py wheel git windows

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]"
	touch $@ .venv/.installed

.venv/.installed-bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[bench]"
	touch $@ .venv/.installed .venv/.installed-dev

# mypy and import-linter need the folders to stand under their import names.
build/typing: Makefile
	rm -rf $@ && mkdir -p $@/sisifo
	for package in $(PACKAGES); do ln -s ../../../$$package $@/sisifo/$$package; done
