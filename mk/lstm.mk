TORCH_PYTHON ?= /usr/bin/python3

.PHONY: bench-lstm eval-lstm

# The LSTM kernels beside PyTorch (Debian's python3-torch), each on one core.
bench-lstm:
	$(GO) test ./internal/scheme/nn -run '^$$' -bench . -cpu 1
	$(GO) test ./watermark -run '^$$' -bench LSTM -cpu 1
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
		$(TORCH_PYTHON) internal/scheme/nn/testdata/torch_bench.py

# The lstm scheme's error rates on the real recordings, at full size. Needs SIGMARK_DATA.
eval-lstm:
	SIGMARK_LONG=1 $(GO) test ./internal/scheme/training -run TestReal -v -count 1
