VENV := .venv
BIN := $(VENV)/bin
DATA ?= ../shared/data
OUT ?= out
BIQ ?= $(OUT)/BIQ2021
SOURCES ?= $(OUT)/sources
FONTS ?= /usr/share/fonts
DETECTOR_FOLDERS = "$(OUT)/rated" "$(DATA)" "$(BIQ)" "$(SOURCES)/Sports-Type-Classifier/data"
SPARKS ?= 3.5 4.0 4.1 4.2
INSTALLING_TESTS := tests/test_cluster.py tests/docs/test_installed_examples.py
export PHOTOS SOURCES
# Or each of the many processes that a job starts would compile its modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run docs test test-platforms test-oldest test-cluster test-wheel lint bench models detectors rated java

# Takes PHOTOS, or a demo collection, through every shipped model to a ranking, a report and a training set.
run: $(VENV)/.installed java
	@scripts/run.sh $(BIN) "$(OUT)"

# SLOW=1 adds the tests that are marked slow, and SLOW=essential only those of them that CI has time for.
test: $(VENV)/.installed-dev java
	@scripts/ensure.sh chromium || true
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --interpret-plans \
	  $(addprefix --ignore ,$(INSTALLING_TESTS)) \
	  $(if $(filter essential,$(SLOW)),-m "not slow or essential",$(if $(SLOW),,-m "not slow"))

# Every Spark with its Delta, S3, catalogs, Spark Connect and streaming; then a standalone cluster on the installed
# one, and the docs' slow examples. SPARKS="3.5" picks some.
test-platforms: $(VENV)/.installed-dev java
	@failed=; for spark in $(SPARKS); do \
	  echo "== Spark $$spark"; scripts/other_spark.sh $$spark && \
	  .venv-spark/$$spark/bin/python -m pytest tests/platforms tests/spark/test_compat.py tests/spark/test_capacity.py \
	    tests/spark/test_api.py \
	    || failed="$$failed $$spark"; \
	done; [ -z "$$failed" ] || { echo "error: failed on Spark$$failed" >&2; exit 1; }
	$(BIN)/pytest $(INSTALLING_TESTS)

# The two parts of that which CI runs.
test-oldest: $(VENV)/.installed-dev java
	scripts/other_spark.sh 3.5
	.venv-spark/3.5/bin/python -m pytest tests/platforms/test_short_job.py tests/spark/test_compat.py

test-cluster: $(VENV)/.installed-dev java
	$(BIN)/pytest tests/test_cluster.py::test_a_folder_is_scored_by_both_workers

test-wheel: $(BIN)/uv java
	scripts/check_install.sh

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The generated pages of docs/reference. A test fails while they are out of date.
docs: $(VENV)/.installed
	$(BIN)/python -m scripts.write_reference

# Every figure of docs/performance.md. ONLY="kernels job" picks some.
bench: $(VENV)/.installed-dev .venv-peer/.installed java
	$(BIN)/python -m benchmarks $(ONLY)

# Rebuilds the models that give a score, or ONLY some. docs/data.md says what DATA must hold. BIQ is cloned if needed.
models: $(VENV)/.installed rated
	$(if $(filter all quality%,$(or $(ONLY),all)),test -d "$(BIQ)" || \
	  { git clone https://github.com/nisarahmedrana/BIQ2021 "$(BIQ)" && git -C "$(BIQ)" checkout --quiet 62c7b40; })
	$(BIN)/python -m models.recipe.build "$(OUT)/rated" "$(DATA)" "$(BIQ)" $(ONLY)

# Rebuilds `overlay` and `resolution`, or ONLY one. docs/data.md says what SOURCES, BIQ and FONTS must hold.
detectors: $(VENV)/.installed rated
	$(BIN)/pip install --quiet --editable ".[recipe]"
	$(if $(filter overlay,$(or $(ONLY),overlay)),$(BIN)/python -m models.recipe.overlay.build $(DETECTOR_FOLDERS) \
	  "$(SOURCES)/Digikala-Watermark-Detection" "$(FONTS)")
	$(if $(filter resolution,$(or $(ONLY),resolution)),$(BIN)/python -m models.recipe.resolution.build $(DETECTOR_FOLDERS) \
	  "$(SOURCES)/MTRBlur" "$(SOURCES)/PolyU-Real-World-Noisy-Images-Dataset")

rated:
	@scripts/rated_sets.sh $(BIN)/python "$(DATA)" "$(OUT)/rated"

java:
	@scripts/ensure.sh java

$(BIN)/python:
	@scripts/ensure.sh venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/pip install --quiet uv

$(VENV)/.installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

# CI compiles only the modules that it imports.
$(VENV)/.installed-dev: pyproject.toml setup.py | $(BIN)/uv
	scripts/install.sh $(VENV) $(if $(CI),--no-compile,--compile) --editable ".[dev]"
	@touch $@ $(VENV)/.installed

# BRISQUE is in opencv-contrib, which cannot share an environment with our OpenCV.
.venv-peer/.installed:
	@scripts/ensure.sh venv .venv-peer
	.venv-peer/bin/pip install --quiet opencv-contrib-python-headless cleanvision kornia-rs pyspng-seunglab "pyvips[binary]" imagecodecs \
	  torch torchvision transformers
	@touch $@
