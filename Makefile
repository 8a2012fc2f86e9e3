PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
ISOLATED := $(BIN)/python tests/live/agents/isolated.py
TWINS := tests/live/agents/features
QUICK_TWINS := headless or (claude and (background_session or forward_proxy))
# OpenCode takes twice as long as the others to start, so CI leaves these of its tests to `make twins`.
BEYOND_CI := opencode and (test_run.py or test_messages.py or two_quick or spliced or apart)

# Packages are compiled as they are first used. The tests start many processes, which need that kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check format schema live-programs test-live twins soak bench recording

demo: $(READY)
	$(BIN)/revise-proxy demo

# More workers than cores, since a proxy that stops spends a fifth of a second asleep.
test: $(READY)
	$(BIN)/pytest -q -n 5 --dist worksteal -m 'not slow'

check: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

schema: $(READY)
	$(BIN)/python -m revise_proxy.config.json_schema > config/revise.schema.json

live-programs:
	PYTHON=$(PYTHON) sh tests/live/install.sh

test-live: $(READY) live-programs
	$(BIN)/pytest -q --timeout 300 -n 2 -m slow
	$(BIN)/pytest -q --timeout 900 -n 2 --dist loadgroup tests/live --ignore tests/live/agents
	$(ISOLATED) $(BIN)/pytest -q --timeout 300 -n 3 tests/live/agents --ignore $(TWINS) -k 'not ($(BEYOND_CI))'
	$(ISOLATED) $(BIN)/pytest -q --timeout 300 -n 2 $(TWINS) -k '$(QUICK_TWINS)'

twins: $(READY) live-programs
	$(ISOLATED) $(BIN)/pytest -q --timeout 300 -n 2 $(TWINS)
	$(ISOLATED) $(BIN)/pytest -q --timeout 300 -n 2 tests/live/agents --ignore $(TWINS) -k '$(BEYOND_CI)'

soak: $(READY) live-programs
	$(BIN)/python -m tests.bench.soak

bench: $(READY)
	PYTHON=$(PYTHON) sh tests/live/install.sh --bench
	$(BIN)/pip install --quiet --constraint tests/constraints.txt matplotlib scipy
	$(BIN)/python -m tests.bench $(ONLY)

recording: $(READY)
	PYTHON=$(PYTHON) sh tests/live/install.sh --recording
	$(ISOLATED) $(BIN)/python -m tests.recording.play docs/correction.gif

$(READY): pyproject.toml tests/constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint tests/constraints.txt --editable '.[dev]'
	touch $@
