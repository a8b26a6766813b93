PYTHON ?= python3
BIN := .venv/bin
# The commits of the releases that tests/promises holds this one against.
RELEASES := 01e04a5

# The tests start hundreds of processes. Where bytecode is not kept, each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow released lint wheel deb clean

demo: .venv/has-skerry
	@exec $(BIN)/skerry demo $(ARGS)

test: .venv/has-tools
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow" $(ARGS)

# One more worker than cores, since many of these wait for real daemons.
test-slow: .venv/has-tools released
	$(BIN)/pytest -q -n $$(($$(nproc) + 1)) --maxprocesses 4 --dist worksteal -m slow $(ARGS)

released: $(RELEASES:%=.venv/released/%/bin/skerry)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/has-skerry
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .

# DEBIAN_PYTHON is the controller's: 3.11 on Debian 12, and 3.13 on Debian 13.
ARCH ?= $(shell dpkg --print-architecture)
DEBIAN_PYTHON ?= 3.11
deb: .venv/has-tools
	@$(BIN)/python -m deb.build --arch=$(ARCH) --python=$(DEBIAN_PYTHON)

clean:
	rm -rf .venv dist

# Debian leaves venv's own pip to a package that needs root. Any other pip can fill the environment instead.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Skerry needs Python 3.11 or later: set PYTHON=...")'
	$(PYTHON) -m venv .venv || { $(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; }

.venv/has-skerry: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Skerry and its libraries into .venv ..."
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	@touch $@

.venv/has-tools: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Skerry, its libraries and the test tools into .venv ..."
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/has-skerry

# Each earlier release is installed from git, with the libraries that it was tested with.
.venv/released/%/bin/skerry: | $(BIN)/pip
	@echo "Installing release $* into .venv/released ..."
	$(PYTHON) -m venv --without-pip .venv/released/$*
	git show $*:constraints.txt > .venv/released/$*/constraints.txt
	$(BIN)/pip --python .venv/released/$*/bin/python install --quiet --disable-pip-version-check --no-compile \
		--constraint .venv/released/$*/constraints.txt "git+file://$(CURDIR)@$$(git rev-parse $*)"
