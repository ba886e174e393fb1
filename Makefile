PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt
READY := .venv/.ready
# The newest Python on the PATH or under pyenv. Give a version, such as 3.14, and uv fetches it.
NEWEST_PYTHON ?= $(shell for python in $$(echo "$$PATH" | tr : '\n' | sed 's|$$|/python3.[0-9][0-9]|') \
	~/.pyenv/versions/*/bin/python3; do version=$$($$python -V 2>/dev/null) && echo $$version $$python; \
	done | sort -V | tail -n 1 | cut -d ' ' -f 3)

# The matrices here are small: BLAS threads only compete with the tests' and the kernels' own.
export OPENBLAS_NUM_THREADS ?= 1
# Without cached bytecode, each chapter would spend seconds compiling SciPy and SymPy.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book pdf test lint test-pages test-wheel test-versions test-lowest test-newest lab bench constraints clean

book: $(READY)  ## Run every chapter and build _build/html
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

pdf: $(READY)  ## Run every chapter and build _build/latex/substock.pdf; needs XeLaTeX and latexmk
	$(BIN)/jupyter-book build . --builder latex --all --warningiserror --keep-going
	cd _build/latex && latexmk -pdfxe -dvi- -ps- -interaction=nonstopmode -halt-on-error substock.tex

test: $(READY)  ## Unit tests, doctests, and every chapter under papermill
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --quiet

lint: $(READY)  ## ruff on all code, the chapters' too; mypy and the layers on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf _build/lint && mkdir -p _build/lint && cp -R chapters index.md docs/benchmarks.md _build/lint
	$(BIN)/jupytext --quiet --to ipynb $$(grep -rl '{code-cell}' _build/lint --include '*.md')
	$(BIN)/ruff check $$(find _build/lint -name '*.ipynb' ! -path '*checkpoints*')
	$(BIN)/mypy
	$(BIN)/lint-imports

test-pages: $(READY)  ## Open the built book in Chromium; run `make book` first
	$(BIN)/pytest -m browser --quiet tests/test_pages.py

test-wheel: $(READY)  ## Install the wheel in a clean environment and follow the README
	$(BIN)/pytest -m wheel --quiet tests/test_wheel.py

test-versions: test-lowest test-newest  ## The unit tests at both ends of what is declared

test-lowest: $(READY)
	$(BIN)/uv pip compile --quiet --no-deps --resolution lowest-direct pyproject.toml >.venv/lowest.txt
	$(call unit-tests-on,$(BIN)/python,--constraint .venv/lowest.txt)

test-newest: $(READY)
	$(call unit-tests-on,$(NEWEST_PYTHON))

define unit-tests-on
$(BIN)/uv venv --quiet --clear --python $(1) .venv/$@
$(BIN)/uv pip install --quiet --python .venv/$@ $(2) --editable '.[dev]'
.venv/$@/bin/pytest --numprocesses 2 --quiet tests src --ignore tests/test_chapters.py
endef

lab: $(READY)  ## Open the chapters as notebooks
	$(INSTALL) jupyterlab
	mkdir -p .venv/share/jupyter/lab/settings
	cp .ci/jupyterlab.json .venv/share/jupyter/lab/settings/overrides.json
	$(BIN)/jupyter lab chapters/hotel.md --ServerApp.root_dir=. $(LAB_FLAGS)

bench: $(READY)  ## Time the package beside its peers; ONLY="solver shares" picks topics
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --target .venv/peers \
		--requirement benchmarks/requirements.txt
	PYTHONPATH=$(CURDIR)/.venv/peers $(BIN)/python benchmarks/run.py $(ONLY)

constraints: $(READY)  ## Pin the versions that pyproject.toml resolves to
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt

clean:
	rm -rf _build

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet uv; }
	$(INSTALL) --editable '.[dev]'
	touch $@
