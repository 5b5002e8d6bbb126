BIN := .venv/bin
COMPILE := $(BIN)/uv pip compile --quiet --generate-hashes --no-header --no-annotate \
	--python-version 3.12

.PHONY: setup demo demos test test-slow lint trial convergence benchmark docker-check lock

setup: .venv/ready

.venv/ready: requirements/lock.txt requirements/installer.txt
	scripts/setup.sh

demo: setup
	$(BIN)/fvepp analyze demos/first.toml
	$(BIN)/fvepp run demos/first.toml --out results/first --overwrite
	$(BIN)/fvepp plot results/first

demos: setup
	$(BIN)/python demos/run_all.py --out results/demos

test: setup
	$(BIN)/python -m pytest -n 2

test-slow: setup
	$(BIN)/python -m pytest -n 2 -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

trial: setup
	$(BIN)/python -m trial $(if $(SEED),--seed $(SEED)) $(if $(MODELS),--models $(MODELS)) \
		$(if $(JOBS),--jobs $(JOBS))

convergence: setup
	$(BIN)/python demos/burger/convergence.py

benchmark: setup
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --require-hashes \
		--target .venv/rivals -r requirements/benchmark.txt
	$(BIN)/python benchmarks/compare.py --rivals .venv/rivals
	$(BIN)/python benchmarks/suite.py --rivals .venv/rivals
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/non_uniform.py
	$(BIN)/python benchmarks/branches.py --rivals .venv/rivals
	$(BIN)/python benchmarks/terms.py

docker-check:
	docker/check.sh

lock: setup
	$(COMPILE) pyproject.toml --extra solver --extra raster --extra dev -o requirements/lock.txt
	echo uv | $(COMPILE) - -o requirements/installer.txt
	printf 'numba\npy-pde\npyoomph\n' | $(COMPILE) - -o requirements/benchmark.txt
