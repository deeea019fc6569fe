# The chores. `make` lists them, and `.ci/run` runs those that CI needs.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := help

TARGET := $(or $(CARGO_TARGET_DIR),target)
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
TOOLS := $(abspath $(TARGET))/tools
NOMISS := $(TARGET)/debug/nomiss
# rustfmt does not find the modules that the registry's macro declares, or the fuzz targets.
UNLISTED := crates/nomiss-signatures/src/schemes/*/mod.rs fuzz/harness.rs fuzz/fuzz_targets/*.rs
OXLINT := npx --yes oxlint@1.99.0
SEMVER_CHECKS := 0.51.0
RELEASE := 740fdfdb4c5bc4663eb877a34f3da4ee67c76670

# Mesa complains without this.
export XDG_RUNTIME_DIR ?= /tmp

.PHONY: help format figures lint lint-rust lint-python lint-console test test-rust test-python \
	test-api test-neon test-known semver package

help: ## List the chores.
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

$(BIN)/ruff: .ci/requirements.txt
	python3 -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --requirement $<
	touch $@

format: $(BIN)/ruff ## Format the Rust and Python code.
	cargo fmt --all
	rustfmt --edition 2024 $(UNLISTED)
	$(BIN)/ruff format .

figures: ## Render the tables in the docs from benches/results.
	python3 benches/figures.py

lint: lint-rust lint-python lint-console ## Run every linter.

lint-rust: ## rustfmt, clippy and rustdoc.
	cargo fmt --all --check
	rustfmt --check --edition 2024 $(UNLISTED)
	cargo clippy --locked --workspace --all-targets -- --deny warnings
	cargo clippy --locked --package nomiss-cli --package nomiss-ci-features \
	  --no-default-features -- --deny warnings
	RUSTDOCFLAGS="--deny warnings" cargo doc --locked --workspace --no-deps --lib

lint-python: $(BIN)/ruff ## ruff, mypy, the dependencies' licences, and the tables in the docs.
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python .ci/licences.py
	$(BIN)/python benches/figures.py --check

lint-console: ## oxlint, on the console's JavaScript. It needs Node.js.
	$(OXLINT) --config .ci/oxlint.json --deny-warnings crates/nomiss-server/console

test: test-rust test-python ## Run the Rust and Python tests.

test-rust: ## `cargo test`, the tests that need a GPU adapter, and the examples.
	NOMISS_REQUIRE_GPU=1 cargo test
	cargo test --quiet --tests -- --ignored gpu
	for example in crates/nomiss/examples/*.rs; do \
	  $(TARGET)/debug/examples/$$(basename $$example .rs) >/dev/null; \
	done

package: $(BIN)/ruff ## Build the Python package with the tests' profile, and install it in .venv.
	MATURIN_PEP517_ARGS="--profile dev --features as-tested" $(BIN)/pip install --quiet .

test-python: package ## The Python package's tests, in a network of loopback alone.
	cd $(VENV) && $(BIN)/python -m mypy.stubtest nomiss._native
	NOMISS_REQUIRE_RAY=1 .ci/offline $(BIN)/pytest --quiet

test-api: $(BIN)/ruff ## Try the server against its OpenAPI description. Run `cargo test` first.
	$(BIN)/python .ci/api.py $(NOMISS) 20

test-neon: ## Test the NEON kernels under qemu. It needs Debian.
	.ci/neon

test-known: $(BIN)/ruff ## Check the known answers of public files, where those are at hand.
	.ci/known $(BIN)/python $(NOMISS)

$(TOOLS)/bin/cargo-semver-checks:
	cargo install --quiet --locked --debug --config 'profile.dev.package."*".opt-level=0' \
	  --root $(TOOLS) cargo-semver-checks@$(SEMVER_CHECKS)

semver: $(TOOLS)/bin/cargo-semver-checks ## Check that the Rust API of the last release still holds.
	python3 .ci/semver.py $< $(RELEASE)
