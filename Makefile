PYTHON ?= python3
BIN := .venv/bin
SHIM := pyproject.toml $(wildcard shim/*.c shim/*.h) shim/generate.py shim/hook.py
SHADERS := $(addsuffix .spv,$(wildcard tools/shaders/*.comp))

.PHONY: demo test lint bench shaders

demo: .venv/demo
	$(BIN)/pumice demo $(MESH)

test: .venv/test
	$(BIN)/pytest -n auto

lint: .venv/test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: .venv/test
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks $(PARTS) --plot build/performance.png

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
