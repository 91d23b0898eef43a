# Other projects export VENV, so only the command line or HTE_VENV can name another folder.
VENV := $(or $(HTE_VENV),.venv)
# A Python that was named once is remembered, so that it need not be named in every command.
PYTHON ?= $(shell cat $(VENV)/.python 2>/dev/null || echo python3)
BIN := $(VENV)/bin
READY := $(VENV)/.ready
BLAS := mkl
NOTEBOOKS ?= $(wildcard book/*.ipynb)

SITE := _build/html
SOURCES := _config.yml _toc.yml $(shell find book hte -type f -not -name "*.pyc" -not -name "* *" -not -path "*/.*")
BUILD := $(BIN)/jupyter-book build . --all -W -n --keep-going
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadscope

.PHONY: book html pdf test test-all slow-test chapter-test package-test other-blas lint pins pages
.PHONY: install-check oldest refresh spoil lab bench python-check

book: $(READY)  ## Execute the chapters that have not run as they now stand, and build _build/html
	$(BUILD)

html: $(READY)  ## Build _build/html from the stored outputs, and execute nothing
	HTE_STORED_OUTPUTS=1 $(BUILD)

pdf: $(SITE)/book/index.html  ## Print the whole book to _build/html/hte-book.pdf
	$(BIN)/python .ci/print_book.py $(SITE)

test: $(READY)  ## Run strict nbval, the docstring examples, and the tests that are not marked slow
	$(PYTEST) -m "not slow"

slow-test: $(READY)  ## Run the tests that make test leaves out
	$(PYTEST) -m slow tests

test-all: $(READY)  ## Run every test
	$(PYTEST)

chapter-test: $(READY)  ## Run strict nbval on the chapters, or on NOTEBOOKS=...
	$(PYTEST) -q --tb=no -rN $(NOTEBOOKS)

other-blas:  ## Run the chapters' tests on MKL, or on BLAS=..., if there is micromamba or conda
	bash .ci/check_blas.sh $(BLAS) $(NOTEBOOKS)

package-test: $(READY)  ## Run the tests and the docstring examples, but not the chapters
	$(PYTEST) tests hte

lint: $(READY)  ## Run ruff and mypy, and check the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pins: $(READY)  ## Resolve requirements.txt for each Python and platform that the README names
	$(BIN)/python .ci/check_pins.py

pages: $(SITE)/book/index.html  ## Open every page in Chromium, with no network
	$(BIN)/python .ci/check_pages.py $(SITE)

install-check: $(SITE)/book/index.html  ## Fit outside the checkout, after each way of installing
	bash .ci/check_install.sh $(BIN)/python

oldest: python-check  ## Run the package's tests on the least versions that pyproject.toml allows
	bash .ci/check_oldest.sh $(PYTHON)

refresh: $(READY)  ## Store fresh outputs in the chapters, or in NOTEBOOKS=...
	$(BIN)/python .ci/refresh.py $(NOTEBOOKS)

spoil: $(READY)  ## Spoil each formula in a copy; its chapter must notice
	$(BIN)/python -m tests.spoil $(CHAPTERS)

lab: $(READY)  ## Open the chapters in JupyterLab
	$(BIN)/pip install -c requirements.txt -e ".[lab]"
	$(BIN)/jupyter-lab book

bench: $(READY)  ## Run the long studies, or STUDIES="speed"
	$(BIN)/pip install -c requirements.txt -e ".[bench]"
	for study in $(or $(STUDIES),speed reading own_world accuracy tuning coverage trials gains confounding placebo decisions thin_data truth); do \
		$(BIN)/python -m benchmarks.$$study || exit 1; done

$(SITE)/book/index.html: $(READY) $(SOURCES)
	$(BUILD)

# The script runs every time, and touches $(READY) only if it had to install something.
$(READY): python-check
	@$(PYTHON) .ci/environment.py $(VENV)
	@echo '$(PYTHON)' > $(VENV)/.python.new && mv $(VENV)/.python.new $(VENV)/.python

python-check:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { echo \
		"$(PYTHON) is missing or older than 3.11, so install a newer Python and name it, as in: make book PYTHON=python3.12" >&2; \
		exit 1; }
