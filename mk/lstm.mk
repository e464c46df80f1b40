TORCH_PYTHON ?= /usr/bin/python3

.PHONY: bench-lstm

# The LSTM kernels beside PyTorch (Debian's python3-torch), each on one core.
bench-lstm:
	$(GO) test ./internal/nn -run '^$$' -bench . -cpu 1
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
		$(TORCH_PYTHON) internal/nn/testdata/torch_bench.py
