# Every target makes its own venv and builds what it needs: Python, make and a C compiler suffice.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SANITIZED := $(CURDIR)/build/sanitize/lib
NEWEST := $(CURDIR)/build/newest
FREE := $(CURDIR)/build/free-threaded
# The extras are often late with wheels for a new Python, and their tests skip themselves.
NO_EXTRAS := REQUIRES='pytest pytest-xdist hypothesis'
ARM_TESTS ?= kernels scalcg directions searches dense step_limit bounds compiled results \
	hard_objectives faults least_squares curve_fit release_7adb788
EXTRA_TESTS := ase mpi learnt_preconditioner numba watching torch
RACES := $(CURDIR)/build/races/lib
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist worksteal \
	--ignore tests/test_torch.py
NUMPY_TARGETS := from numpy._core._multiarray_umath import __cpu_dispatch__ as all; print(*all)

.PHONY: demo test lint build docs pictures bench papers sanitize races soak wheel clean
.PHONY: test-rounding check-compiles platforms
.PHONY: test-oldest test-torch test-libraries test-aarch64 test-windows test-free-threaded
.PRECIOUS: $(VENV)/.group-%

# One BLAS thread is the fair setting: with more, L-BFGS-B is several times slower.
demo: build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.demo

test: lint docs $(VENV)/.group-test
	$(PYTEST)

test-torch: build $(VENV)/.group-test $(VENV)/.group-torch
	OMP_NUM_THREADS=1 $(BIN)/python -c 'import torch'
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto tests/test_torch.py

# No test may lean on rounding. This imitates a processor without AVX, and another maths library.
# Numba and JAX need the true functions, so the second run leaves out the tests that use them.
test-rounding: build $(VENV)/.group-test
	NPY_DISABLE_CPU_FEATURES="$$($(BIN)/python -c '$(NUMPY_TARGETS)')" CGCORE_SIMD=baseline \
		OPENBLAS_CORETYPE=Nehalem $(PYTEST)
	PYTHONPATH=tests OPENBLAS_CORETYPE=Haswell $(PYTEST) -p last_bits \
		-k 'not numba and not jax and not compiled and not test_examples and not tests_of_scipy'

test-libraries: build $(VENV)/.group-test
	CGCORE_LIBRARIES=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest --numprocesses auto -rP tests/test_libraries.py

# The oldest release of each extra that pyproject.toml allows, in a venv of its own.
test-oldest: build
	$(PYTHON) -m venv build/oldest
	build/oldest/bin/python -m pip install --quiet pytest 'numpy==1.26.*' 'scipy==1.13.*' mpich \
		$$(sed -n '/^.project.optional/,/^$$/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml)
	PYTHONPATH=$(CURDIR) OMP_NUM_THREADS=1 build/oldest/bin/python -m pytest -W default \
		$(EXTRA_TESTS:%=tests/test_%.py)

test-aarch64: $(VENV)/.group-build
	tools/test-cross aarch64 $(BIN)/python $(ARM_TESTS:%=tests/test_%.py) -k 'not andreis'

test-windows: $(VENV)/.group-build
	tools/test-cross windows $(BIN)/python -k 'not tests_of_scipy'

check-compiles: build $(VENV)/.group-cross
	for target in macos-arm64 macos-x86_64 musl msvc; do \
		tools/check-compiles $$target $(BIN)/python || exit; done

# Every platform that can be checked on Linux x86-64.
platforms: wheel check-compiles test-free-threaded test-aarch64 test-windows
	tools/test-wheel wheelhouse/*.whl $(PYTHON) 'scipy==1.13.*' 'numpy==1.26.*'
	test -d $(NEWEST) || micromamba create -q -y -p $(NEWEST) -c conda-forge python pip
	$(NO_EXTRAS) $(MAKE) wheel PYTHON=$(NEWEST)/bin/python VENV=build/newest-venv

test-free-threaded:
	test -d $(FREE) || micromamba create -q -y -p $(FREE) -c conda-forge python-freethreading=3.14
	$(FREE)/bin/python -m pip wheel --quiet --no-deps --wheel-dir $(FREE)/wheel .
	$(NO_EXTRAS) tools/test-wheel $(FREE)/wheel/*.whl $(FREE)/bin/python

lint: build $(VENV)/.group-lint $(VENV)/.group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $$(find src cgcore -name '*.pyx' -o -name '*.px[di]')
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --ignore-missing-stub cgcore._core

# In place and incrementally. The .pth file lets the venv import the checkout from anywhere.
build: $(VENV)/.group-build
	$(BIN)/python setup.py --quiet build_ext --inplace
	pwd > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/cgcore.pth"

docs: build $(VENV)/.group-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/html

pictures: build $(VENV)/.group-test
	CGCORE_PICTURES=1 $(BIN)/python -m pytest tests/test_docs.py -k examples

bench: build $(VENV)/.group-bench $(VENV)/.group-torch
	for part in speed threads hardware memory inner_loops mpi_scaling bounded evaluations \
			large nist no_gradient verdicts libraries learnt multigrid dense c_libraries optimisers \
			networks rates curves cubes pixels constraints validation; do \
		$(BIN)/python -m benchmarks.$$part || exit; done

papers: build $(VENV)/.group-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.papers

# Needs GCC. Leak detection is off because CPython never frees everything; `soak` covers leaks.
sanitize: $(VENV)/.group-build $(VENV)/.group-test
	CGCORE_SANITIZE=address,undefined $(BIN)/python setup.py --quiet build \
		-b build/sanitize --build-lib $(SANITIZED)
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc \
		PYTHONSAFEPATH=1 PYTHONPATH=$(SANITIZED) $(BIN)/python -m pytest --capture=sys \
		--numprocesses auto --dist worksteal -k 'not tests_of_scipy and not andreis' --ignore tests/test_torch.py

# ThreadSanitizer brings a thread of its own and forbids new ones after a fork, so two tests are left
# out. It also needs address randomisation off.
races: $(VENV)/.group-build $(VENV)/.group-test
	CGCORE_SANITIZE=thread $(BIN)/python setup.py --quiet build -b build/races --build-lib $(RACES)
	setarch -R env LD_PRELOAD="$$(gcc -print-file-name=libtsan.so)" TSAN_OPTIONS=halt_on_error=1 \
		OPENBLAS_NUM_THREADS=1 PYTHONSAFEPATH=1 PYTHONPATH=$(RACES) $(BIN)/python -m pytest \
		--capture=sys tests/test_threads.py -k 'not how_many and not forked'

soak: build $(VENV)/.group-test
	CGCORE_FAULT_SOLVES=100000 CGCORE_LEAK_SOLVES=100000 \
		$(BIN)/python -m pytest -rP --numprocesses auto tests/test_faults.py tests/test_memory.py

wheel: $(VENV)/.group-wheel
	rm -rf dist wheelhouse
	$(BIN)/python -m build
	PATH="$(BIN):$$PATH" auditwheel repair --wheel-dir wheelhouse dist/*.whl
	tools/test-wheel wheelhouse/*.whl $(PYTHON)

clean:
	rm -rf build dist wheelhouse *.egg-info
	find cgcore -name '*.so' -delete

$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

$(VENV)/.group-%: pyproject.toml $(VENV)/.created
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
