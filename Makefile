PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# In pip's default editable mode, any folder named predreg in the working directory hides the package.
INSTALL := $(BIN)/python -m pip install -q --config-settings editable_mode=compat -e
HAVE_R := $(shell command -v Rscript)
# The R package is installed inside the virtual environment, and uses its Python.
R_LIBRARY := $(abspath $(VENV))/r-library
WITH_R := RETICULATE_PYTHON="$(abspath $(VENV))/bin/python" R_LIBS="$(R_LIBRARY)$(if $(R_LIBS),:$(R_LIBS))"
# rpy2 3.6 needs R 4.5.
RPY2_FOR_R = $(shell Rscript -e 'if (getRversion() < "4.5") cat(shQuote("rpy2<3.6"))')

.PHONY: demo test lint bench docs vignettes r-package

demo: $(VENV)/.installed
	$(BIN)/python examples/demo.py

test: $(VENV)/.installed-test r-package
	$(BIN)/python -m pytest -q -n 2 --dist loadscope
	@if [ -d "$(R_LIBRARY)/predreg" ] && [ -n "$(HAVE_R)" ]; then \
		$(WITH_R) Rscript tests/r/run.R; \
	else \
		echo "The R package was NOT tested: that needs R with reticulate, generics and tibble."; \
		[ -z "$$PREDREG_REQUIRE_R" ]; \
	fi

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-dev r-package
	$(WITH_R) $(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/.installed-docs
	$(BIN)/python -m docs.site

vignettes: $(VENV)/.installed-dev r-package
	$(WITH_R) $(BIN)/python vignettes/build.py $(ARGS)

r-package: $(VENV)/.installed
	@if [ -n "$(HAVE_R)" ] && Rscript -e 'for (p in c("reticulate", "generics", "tibble")) loadNamespace(p)' >/dev/null 2>&1; then \
		mkdir -p "$(R_LIBRARY)" && R CMD INSTALL --library="$(R_LIBRARY)" r_compat; \
	fi

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	@touch $@

# rpy2 is compiled against R. Where that fails, its tests skip and say so.
$(VENV)/.installed-test: $(VENV)/.installed
	$(INSTALL) ".[test-adapters]"
	$(if $(HAVE_R),-$(INSTALL) ".[r]" $(RPY2_FOR_R))
	@touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	$(INSTALL) ".[docs]"
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) ".[dev]"
	@touch $@
