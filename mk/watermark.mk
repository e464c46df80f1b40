.PHONY: test-watermark-long test-shaping test-arm64 bench-kernels figures-paper

# The statistical tests of the lattice and static schemes, with a hundred times the trials.
test-watermark-long:
	SIGMARK_LONG=1 $(GO) test -v -timeout 60m -run 'TestLattice|TestStatic' ./watermark

# What shaping does to the real recordings in SIGMARK_DATA, and its speed.
test-shaping:
	$(GO) test -count=1 -v -run RealRecordings ./internal/scheme/calibrate
	$(GO) test -run '^$$' -bench ShapedMark -cpu 1 ./watermark

# The vectors and the plain Go kernels on arm64, where Go fuses multiplies with adds. It needs qemu-user.
ARM64_TEST = CGO_ENABLED=0 GOOS=linux GOARCH=arm64 $(GO) test -vet=off -exec qemu-aarch64
test-arm64:
	$(ARM64_TEST) $(addprefix ./internal/scheme/,keystream lattice shape nn)
	$(ARM64_TEST) -run 'Vectors|ModelFile|EveryKernel|HarmlessRounding|EveryScale' ./watermark

# The lattice scheme beside HMAC-SHA256, on each kernel that the processor has.
bench-kernels:
	for off in '' cpu.avx512f=off cpu.avx512f=off,cpu.avx2=off; do \
		GODEBUG=$$off $(GO) test -run '^$$' -bench KernelsOverHMAC -benchtime 1x ./cmd/internal/bench || exit; \
	done

figures-paper: build
	bin/sigmark eval paper --out docs/figures
