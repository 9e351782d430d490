PYTHON ?= python3
BIN := .venv/bin
SLOWER ?= 25%

.PHONY: demo test quick lint docs pictures bench bench-check study

# The demo needs few dependencies, so it does not wait for the development ones.
.venv/demo: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[history,plot]"
	touch $@

.venv/dev: .venv/demo
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/demo
	$(BIN)/python examples/five_calls.py
	$(BIN)/nestpy risk examples/book.csv --market examples/market.toml --horizon 10d
	$(BIN)/nestpy risk examples/broker.csv --history examples/prices --rate 4% --horizon 10d \
		--level 99% --level 97.5% --by desk --currency USD --report risk.html

test: .venv/dev
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

# The parts that compile least and repeat the fewest runs.
quick: .venv/dev
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal tests/test_release.py \
		tests/allocation tests/statistics tests/files tests/nested/guided/test_parts.py \
		tests/sampling/test_scenarios.py tests/portfolio/test_extending.py

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy src
	$(BIN)/lint-imports

docs: .venv/dev
	$(BIN)/mkdocs build

pictures: .venv/dev
	$(BIN)/python docs/draw.py

.venv/peers: .venv/dev
	$(BIN)/python -m pip install --quiet --editable ".[peers]"
	touch $@

BENCH := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest bench -q --benchmark-quiet \
	--benchmark-min-rounds=4 -W ignore::UserWarning

bench: .venv/peers
	$(BENCH) --benchmark-max-time=0.8 --benchmark-autosave

# Against the last run that `make bench` saved. A slow peer is no regression of ours, and the
# longer rounds outlast a neighbour's burst of work.
bench-check: .venv/peers
	$(BENCH) --benchmark-max-time=4 -k "not (NumPy or Numba or JAX or QuantLib)" \
		--benchmark-compare --benchmark-compare-fail=min:$(SLOWER)

# S is a script's name and its arguments, such as S="guided accuracy --runs 100".
study: .venv/dev
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python bench/$(firstword $(S))_study.py \
		$(wordlist 2,99,$(S))
