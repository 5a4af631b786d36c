VENV := .venv
BIN := $(VENV)/bin
DATA ?= ../shared/data
OUT ?= out
BIQ ?= $(OUT)/BIQ2021
SOURCES ?= $(OUT)/sources
FONTS ?= /usr/share/fonts
DETECTOR_FOLDERS = "$(OUT)/rated" "$(DATA)" "$(BIQ)" "$(SOURCES)/Sports-Type-Classifier/data"
SPARKS ?= 3.5 4.0 4.1 4.2
export PHOTOS SOURCES

.PHONY: run test test-platforms test-oldest lint bench models detectors rated java

# Takes PHOTOS, or a demo collection, through every shipped model to a ranking, a report and a training set.
run: $(VENV)/.installed java
	@scripts/run.sh $(BIN) "$(OUT)"

test: $(VENV)/.installed-dev java
	@scripts/ensure.sh chromium || true
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --interpret-plans --ignore tests/test_cluster.py

# Every Spark with its Delta, S3, catalogs, Spark Connect and streaming; then a standalone cluster on the installed
# one. SPARKS="3.5" picks some.
test-platforms: $(VENV)/.installed-dev java
	@failed=; for spark in $(SPARKS); do \
	  echo "== Spark $$spark"; scripts/other_spark.sh $$spark && \
	  .venv-spark/$$spark/bin/python -m pytest tests/platforms tests/spark/test_compat.py tests/spark/test_capacity.py \
	    tests/spark/test_api.py \
	    || failed="$$failed $$spark"; \
	done; [ -z "$$failed" ] || { echo "error: failed on Spark$$failed" >&2; exit 1; }
	$(BIN)/pytest tests/test_cluster.py

# The part of that which CI runs.
test-oldest: $(VENV)/.installed-dev java
	scripts/other_spark.sh 3.5
	.venv-spark/3.5/bin/python -m pytest tests/platforms/test_short_job.py tests/spark/test_compat.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Every figure of docs/performance.md. ONLY="kernels job" picks some.
bench: $(VENV)/.installed-dev .venv-peer/.installed java
	$(BIN)/python -m benchmarks $(ONLY)

# Rebuilds the models that give a score from the images in DATA and BIQ, which is cloned if it is needed. ONLY="nrsl" picks some.
models: $(VENV)/.installed rated
	$(if $(filter all quality%,$(or $(ONLY),all)),test -d "$(BIQ)" || \
	  { git clone https://github.com/nisarahmedrana/BIQ2021 "$(BIQ)" && git -C "$(BIQ)" checkout --quiet 62c7b40; })
	$(BIN)/python -m models.recipe.build "$(OUT)/rated" "$(DATA)" "$(BIQ)" $(ONLY)

# Rebuilds `overlay` and `resolution`, or ONLY one. Their cards name the repositories that SOURCES and BIQ must hold.
detectors: $(VENV)/.installed rated
	$(BIN)/pip install --quiet --editable ".[recipe]"
	$(if $(filter overlay,$(or $(ONLY),overlay)),$(BIN)/python -m models.recipe.overlay.build $(DETECTOR_FOLDERS) \
	  "$(SOURCES)/Digikala-Watermark-Detection" "$(FONTS)")
	$(if $(filter resolution,$(or $(ONLY),resolution)),$(BIN)/python -m models.recipe.resolution.build $(DETECTOR_FOLDERS) \
	  "$(SOURCES)/MTRBlur" "$(SOURCES)/PolyU-Real-World-Noisy-Images-Dataset")

rated:
	test -d "$(OUT)/rated/live" || $(BIN)/python "$(DATA)/unpack.py" "$(OUT)/rated"

java:
	@scripts/ensure.sh java

$(BIN)/python:
	@scripts/ensure.sh venv $(VENV)

$(VENV)/.installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.installed

# BRISQUE is in opencv-contrib, which cannot share an environment with our OpenCV.
.venv-peer/.installed:
	@scripts/ensure.sh venv .venv-peer
	.venv-peer/bin/pip install --quiet opencv-contrib-python-headless cleanvision kornia-rs pyspng-seunglab "pyvips[binary]" imagecodecs
	@touch $@
