.PHONY: test-stack test-faults test-faults-short test-kills test-flood

# compose.yaml and compose.cluster.yaml in real containers. The builder image is
# made from this machine's Go, so nothing is pulled. "build" fills its cache.
test-stack: build
	@if docker info >/dev/null 2>&1; then \
		SIGMARK_STACK=1 $(GO) test -v -count 1 -timeout 45m ./test/stack; \
	else \
		echo '*** NOT TESTED: no Docker engine answers, so the Compose stack was not started ***'; \
	fi

# kill -9, pauses and cut routes, on real processes. SIGMARK_SEED repeats a run's choices.
test-faults: build
	SIGMARK_BINARY='$(CURDIR)/bin/sigmark' SIGMARK_LONG=1 $(GO) test -v -count 1 -timeout 60m ./test/faults

test-faults-short: build
	SIGMARK_BINARY='$(CURDIR)/bin/sigmark' $(GO) test -v -count 1 -timeout 20m ./test/faults

# KILLS times kill -9, with an audit after each hundred. It takes a little over a second for each.
KILLS ?= 1000
test-kills: build
	SIGMARK_BINARY='$(CURDIR)/bin/sigmark' SIGMARK_KILLS=$(KILLS) $(GO) test -v -count 1 -timeout 0 -run KillingEveryProcess ./test/faults

# A million made-up device ids.
test-flood:
	SIGMARK_LONG=1 $(GO) test -v -count 1 -timeout 20m -run Flood ./services/verifier
