# Python 3.11 resolves to PyMC 5 with ArviZ 0.23, and later Pythons to PyMC 6 with ArviZ 1.
PYTHON_pymc5 := $(shell sh scripts/find-python 11 11)
PYTHON_pymc6 := $(shell sh scripts/find-python 12 99)
STACKS := $(if $(PYTHON_pymc5),pymc5) $(if $(PYTHON_pymc6),pymc6)
ifeq ($(strip $(STACKS)),)
$(error paircal needs Python 3.11 or later, with its venv module)
endif
MAIN := .venv-$(lastword $(STACKS))
WORKERS ?= 2

# Nothing is byte-compiled on installing, so what is imported must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow check lint lowest sbc validity benchmarks notebooks stubs site examples
.PHONY: quick-tests slow-tests older-stack
.PRECIOUS: .venv-%/.created .venv-%/.benchmarking
.PRECIOUS: .venv-%/.documenting .venv-%/.installed .venv-%/.developing .venv-lowest-%/.installed

demo: $(MAIN)/.installed
	$(MAIN)/bin/paircal demo

# Each job's output is printed whole when it ends.
SIDE_BY_SIDE := --no-print-directory -j3 $(if $(filter output-sync,$(.FEATURES)),-O)
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(1)/bin/python -m pytest -q -p no:cacheprovider
SLOW := slow or (sampling and not quick)
NOTES := build/notes-raised.txt
# The older stack runs the tests that reach what differs there: PyMC, ArviZ and Matplotlib, and for
# Python, NumPy and SciPy, the pinned numbers and a plan.
CAN_DIFFER := $(addprefix tests/,models/sampling models/fits models/pooling \
	models/test_pymc_models.py models/test_pymc_tools.py models/estimators/test_permutations.py \
	pipelines/api/test_plans.py \
	pipelines/output/plots/test_plots.py pipelines/output/saving/test_store.py \
	pipelines/output/saving/test_releases.py pipelines/output/saving/test_withholding.py test_against_r.py \
	test_notebooks.py)
# The newest stack's tests that have the marks $(1).
MAIN_TESTS = $(call PYTEST,$(MAIN)) -n $(WORKERS) --dist worksteal --notes-file=$(NOTES) -m '$(1)' \
	$(PYTEST_OPTIONS)
SAMPLING_BENCHMARKS := against_bambi against_bambi_with_rare_events
SLOW_JOBS := slow-tests $(if $(word 2,$(STACKS)),older-stack)

test:
	@$(MAKE) $(SIDE_BY_SIDE) quick-tests lint

slow:
	@$(MAKE) $(SIDE_BY_SIDE) $(SLOW_JOBS)

# Only the two together raise every kind of note.
check:
	rm -f $(NOTES)
	@$(MAKE) $(SIDE_BY_SIDE) $(STACKS:%=.venv-%/.developing) $(MAIN)/.documenting
	@$(MAKE) --no-print-directory test
	@$(MAKE) $(SIDE_BY_SIDE) $(SLOW_JOBS) site
	$(call PYTEST,$(MAIN)) --notes-file=$(NOTES) --every-note tests/test_package.py -k every_kind

quick-tests: $(MAIN)/.developing
	$(call MAIN_TESTS,not ($(SLOW)))

slow-tests: $(MAIN)/.developing
	$(call MAIN_TESTS,$(SLOW))

older-stack: .venv-pymc5/.developing
	$(call PYTEST,.venv-pymc5) $(CAN_DIFFER) -m 'not one_stack' $(PYTEST_OPTIONS)

# mypy cannot follow an editable install's folder mapping, so it gets the installed layout.
lint: $(MAIN)/.developing
	$(MAIN)/bin/ruff check .
	$(MAIN)/bin/ruff format --check .
	rm -rf build/typed/paircal && mkdir -p build/typed/paircal
	cp -Rp src/paircal/. models pipelines build/typed/paircal
	cd build/typed && ../../$(MAIN)/bin/mypy --config-file ../../pyproject.toml -p paircal

# The tests, with each declared dependency at the lowest version that the others allow.
lowest: $(STACKS:%=lowest-%)

lowest-%: .venv-lowest-%/.installed
	$(call PYTEST,.venv-lowest-$*) -m 'not one_stack' $(PYTEST_OPTIONS)

.venv-lowest-%/.installed: pyproject.toml
	$(PYTHON_$*) -m venv --clear .venv-lowest-$*
	.venv-lowest-$*/bin/python -m pip install --quiet --disable-pip-version-check uv
	.venv-lowest-$*/bin/uv pip install --quiet --python .venv-lowest-$*/bin/python \
		--resolution lowest-direct -r pyproject.toml --extra test --extra lint -e .
	touch $@

sbc validity: $(MAIN)/.developing
	$(MAIN)/bin/python studies/$@.py

benchmarks: $(STACKS:%=.venv-%/.benchmarking)
	$(MAIN)/bin/python benchmarks/run.py
	$(if $(word 2,$(STACKS)),.venv-pymc5/bin/python benchmarks/run.py $(SAMPLING_BENCHMARKS))

stubs: $(MAIN)/.developing
	$(MAIN)/bin/python scripts/write_stubs.py

notebooks: $(MAIN)/.developing
	$(MAIN)/bin/python scripts/run_notebooks.py

examples: $(MAIN)/.developing
	$(MAIN)/bin/python scripts/run_examples.py

# Any warning fails it: a broken link, a bad docstring, or a page missing from the navigation.
site: $(MAIN)/.documenting
	rm -rf build/site
	$(MAIN)/bin/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site \
		--doctree-dir build/site/doctrees . build/site/html
	@echo "Open build/site/html/index.html"

COMMA := ,
PIP = .venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --no-compile
# uv is many times faster, but does not read pip's settings, such as a private index.
INSTALL = .venv-$*/bin/uv pip install --quiet --python .venv-$*/bin/python -e "$(1)" \
	|| $(PIP) -e "$(1)"

.venv-%/.created:
	$(PYTHON_$*) -m venv .venv-$*
	$(PIP) uv
	touch $@

.venv-%/.installed: pyproject.toml .venv-%/.created
	$(PIP) -e .
	touch $@

.venv-%/.developing: pyproject.toml .venv-%/.created
	$(call INSTALL,.[test$(COMMA)lint])
	touch .venv-$*/.installed $@

.venv-%/.documenting: .venv-%/.developing
	$(call INSTALL,.[site])
	touch $@

.venv-%/.benchmarking: .venv-%/.installed
	$(call INSTALL,.[benchmarks])
	touch $@
