.PHONY: test-simulation-long

SEEDS ?= 10000

# The verifier's promises in this many random worlds. "make test" runs the first 120.
# Then a bare device whose marker and verifier are killed, in 2,000.
test-simulation-long:
	$(GO) test -count=1 -timeout 60m -v ./test/simulation -seeds $(SEEDS)
	$(GO) test -count=1 -timeout 60m -run KillsAndPlans ./internal/gateway/judge -kill-seeds 2000
