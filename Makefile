PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all check install services services-stop faults lowest chromium

demo: install
	$(BIN)/stscore demo

test: SELECTION = -m 'not slow'
test test-all: check
	@command -v chromium chromium-browser google-chrome >/dev/null || $(MAKE) --no-print-directory chromium
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(SELECTION)

check: .venv/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

FAULT_TESTS ?= $(addprefix tests/service/,test_path.py test_status.py test_updates.py test_replication.py \
	long_outages.py long_faults.py) tests/input/test_envelopes.py
faults: .venv/.with-dev
	$(BIN)/pytest $(FAULT_TESTS)

# The tests of the commands, the readers and the messaging services, on the lowest version of each declared dependency.
LOWEST := .venv-lowest
LOWEST_TESTS ?= tests/engine/test_commands.py tests/input tests/page/test_alarms.py tests/page/test_routes.py \
	tests/service/test_demo.py tests/service/test_released.py tests/packaging/test_containers.py \
	tests/notify/test_services.py
lowest: export UV_SYSTEM_CERTS = 1
lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/compiled
lowest: .venv/.with-dev
	$(BIN)/uv venv --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --python $(LOWEST) --resolution lowest-direct --editable '.[formats]'
	$(BIN)/uv pip freeze --python $(LOWEST) --exclude-editable > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --python $(LOWEST) --constraints $(LOWEST)/versions.txt --editable '.[dev]'
	$(LOWEST)/bin/pytest $(LOWEST_TESTS)

# Its standard output is the two `export` lines and nothing else: eval "$(make services)"
services: | $(BIN)/python
	@$(MAKE) --silent --no-print-directory install >&2
	@$(BIN)/python -m deploy.local start

services-stop: | $(BIN)/python
	@$(BIN)/python -m deploy.local stop

install: .venv/.installed

.venv/.installed: pyproject.toml | $(BIN)/python
	$(call install,'.[formats]')
	@touch $@

.venv/.with-dev: pyproject.toml | $(BIN)/python
	$(call install,'.[dev]')
	@touch .venv/.installed $@

# torch is several GB. If $(PYTHON) has it, the new environment borrows that folder of packages.
FIND_TORCH = import importlib.util as u; s = u.find_spec("torch"); print(s.origin.rpartition("/torch/")[0] if s else "")
$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12")'
	@$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }
	@folder=$$($(PYTHON) -c '$(FIND_TORCH)'); \
		test -z "$$folder" || echo "$$folder" > "$$(echo .venv/lib/python*/site-packages)/borrowed.pth"

# uv links packages from its cache, so a second clone takes seconds. It sees neither borrowed packages
# nor pip's settings, so pip stands behind it.
install = @if test -f .venv/lib/python*/site-packages/borrowed.pth || ! { \
		{ test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet uv; } && \
		UV_SYSTEM_CERTS=1 $(BIN)/uv pip install --compile-bytecode --python $(BIN)/python --editable $(1); }; \
	then $(BIN)/python -m pip install --editable $(1); fi

chromium:
	@test "$$(id -u)" = 0 && command -v apt-get >/dev/null || \
		{ echo "The page's tests need Chromium. On Debian: sudo apt-get install chromium" >&2; exit 1; }
	apt-get update --quiet
	DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends chromium fonts-dejavu-core
