PYTHON ?= python3
RUNS ?= 1
FIRST_SEED ?= 0
SEEDS ?= 2000
BIN := .venv/bin
SHIM := pyproject.toml $(wildcard shim/*.c shim/*.h shim/generators/*.py) shim/hook.py
# These run a second time, with code for a CPU that has only SSE2.
WITHOUT_AVX := tests/kernels tests/icd/acceleration tests/icd/ray_tracing tests/icd/presentation
ON_ARM := tests/kernels tests/icd/acceleration tests/icd/ray_tracing tests/icd/pipelines tests/test_architectures.py
SHADERS := $(addsuffix .spv,$(wildcard tools/shaders/*.comp))

.PHONY: demo test test-arm soak lint bench shaders

demo: .venv/demo
	$(BIN)/pumice demo $(MESH)

test: .venv/test
	$(BIN)/pytest -n auto
	PUMICE_RACES=1 $(BIN)/pytest -n auto tests/icd/races
ifeq ($(shell uname -m),x86_64)
	PUMICE_CPU=x86-64 $(BIN)/pytest -n auto $(WITHOUT_AVX)
endif

# These need neither lavapipe nor a window system. The emulator makes them some ten times slower.
test-arm: .venv/test
	tools/debian-packages arm
	tests/on-arm pumice demo --output build/arm64/demo
	tests/on-arm pumice doctor
	RANDOM_SHADERS=4 tests/on-arm pytest -n auto --timeout 0 -k 'not lavapipe and not embree' $(ON_ARM)

soak: .venv/test
	PYTHONPATH=tests $(BIN)/python -m support.soak $(FIRST_SEED) $(SEEDS)

lint: .venv/test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --cache-dir build/import-cache

bench: .venv/test
	$(BIN)/python -m benchmarks $(PARTS) --runs $(RUNS) --against "$(AGAINST)" --plot build/performance.png

# The command's own shaders are committed as SPIR-V, so that installing needs no GLSL compiler.
shaders: $(SHADERS)

%.spv: %
	cd $(<D) && glslangValidator --quiet --target-env vulkan1.2 -g $(<F) -o $(@F)

.venv/demo: $(SHIM)
	PYTHON=$(PYTHON) tools/debian-packages demo
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/test: $(SHIM)
	PYTHON=$(PYTHON) tools/debian-packages test
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ .venv/demo
