PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# The pins were resolved for Python 3.11. On another version pip chooses within pyproject's bounds.
PINS = $(shell $(BIN)/python -c "import sys; print('-c constraints.txt' * (sys.version_info[:2] == (3, 11)))")
INSTALL = $(BIN)/python -m pip install --quiet $(PINS) -e
NOTEBOOKS ?= $(wildcard notebooks/*.ipynb)

.PHONY: reports full-reports test test-lab lint lab notebooks diffs benchmarks

reports: .venv/installed
	$(BIN)/whaletrials report

full-reports: .venv/installed
	$(BIN)/whaletrials report --all --full
	$(BIN)/python -m tests.release.trim reports/full

test: lint
	$(BIN)/python -m pytest -q -n 2 --dist loadfile tests $(NOTEBOOKS) \
		--nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg

test-lab: .venv/installed-dev .venv/installed-browser
	$(BIN)/python -m pytest -q tests/lab/round_trip.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lab: .venv/installed-lab
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks/tutorial.ipynb

# Run the notebooks again in place, after a change that is meant to move their numbers.
notebooks: .venv/installed
	$(BIN)/whaletrials refresh $(NOTEBOOKS)

diffs:
	git config diff.notebook.textconv "$(PYTHON) tests/as_text.py"

benchmarks: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks $(ONLY)

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'whaletrials needs Python 3.11 or later: try make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) .
	@echo > $@

.venv/installed-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) ".[$*]"
	@echo > $@
