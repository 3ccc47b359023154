# Needs only Python 3.11+ and make. Pass options in ARGS, as in: make demo ARGS="--duration 120"
PYTHON ?= python3
VENV ?= .venv
PREFIX ?= /opt/uavd
ROOT ?= /
# One for each core, and four for the tests that wait on real clocks.
WORKERS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 4)
# A further extra for `make install`, as in: sudo make install EXTRAS=chirpstack
EXTRAS ?=
BIN := $(VENV)/bin
PIP := -m pip install --disable-pip-version-check --quiet --prefer-binary --constraint constraints.txt

.PHONY: help demo world test test-docs test-system-python test-sitl test-chirpstack lint check-wheel check-arm install uninstall clean

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "make %-18s %s\n", $$1, $$2 }'

demo: $(VENV)/.sim ## fly the daemon in a simulated world, for about a minute
	$(BIN)/uavd-sim demo $(ARGS)

world: $(VENV)/.sim ## keep a simulated site up, for your own programs to publish to and listen to
	$(BIN)/uavd-sim world $(ARGS)

test: $(VENV)/.dev ## run the tests
	@# Without bytecode, each worker would compile the tests anew, and each process that they start the source.
	@$(BIN)/python -m compileall -q uavd sim
	env -u PYTHONDONTWRITEBYTECODE $(BIN)/python -m pytest -n $(WORKERS) --dist worksteal -rs $(ARGS)

test-docs: $(VENV)/.dev ## run the commands of the README and the manual, against a simulated world
	$(BIN)/python -m pytest -m docs -rs tests/docs $(ARGS)

test-system-python: $(VENV)/.dev ## run the settings and file tests under /usr/bin/python3, which users have
	bash .ci/test-system-python $(BIN)/python $(ARGS)

test-sitl: $(VENV)/.dev ## fly the daemon against ArduPilot's SITL
	$(BIN)/python -m pytest -m sitl -rs $(ARGS)

test-chirpstack: $(VENV)/.dev ## run the bridge against the ChirpStack server whose binary CHIRPSTACK names
	$(BIN)/python -m pytest -m chirpstack_server -rs tests/chirpstack $(ARGS)

lint: $(VENV)/.dev ## check style, types and the import contracts
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-wheel: $(VENV)/.dev ## install a wheel and the last commit outside the checkout, and run both
	bash .ci/check-wheel $(BIN)/python

check-arm: $(VENV)/.dev ## confirm that the onboard install needs no compiler on 64-bit ARM
	$(BIN)/python .ci/check_arm.py

install: ## with sudo: install uavd in /opt/uavd, with its service, user and environment file
	@$(check_python)
	@# Only a folder that we make, or find empty, is ours for `make uninstall` to remove.
	@umask 022 && mkdir -p "$(PREFIX)" && { test -n "$$(ls -A "$(PREFIX)")" || touch "$(PREFIX)/.made-by-uavd-install"; }
	$(call new_venv,$(PREFIX))
	umask 022 && "$(PREFIX)/bin/python" $(PIP) '.$(EXTRAS:%=[%])'
	"$(PREFIX)/bin/uavd" install --root "$(ROOT)" $(if $(SETTINGS),--settings "$(SETTINGS)")

uninstall: ## with sudo: stop and remove the service and the program; keep the settings and the saved state
	@$(check_python)
	@$(PYTHON) -B -m uavd uninstall --root "$(or $(ROOT),$(error ROOT is empty))" --prefix "$(or $(PREFIX),$(error PREFIX is empty))"

clean: ## remove the virtual environment and the caches
	rm -rf .venv build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

check_python = $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	{ echo "uavd needs Python 3.11 or later; name one, as in: make PYTHON=python3.12 $(MAKECMDGOALS)" >&2; exit 2; }

define new_venv
@$(check_python)
@umask 022 && { test -x "$(1)/bin/pip" || $(PYTHON) -m venv "$(1)"; }
endef

$(VENV)/.sim $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt
	$(call new_venv,$(VENV))
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(BIN)/python $(PIP) --editable '.[$*]'
	@# The tests use it only as a router. Its dependencies are for its maps, and are larger than all of ours.
	$(if $(filter dev,$*),$(BIN)/python $(PIP) --no-deps --no-compile MAVProxy)
	@touch $(VENV)/.sim $@
