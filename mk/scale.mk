.PHONY: test-takeover

# Kills verifiers in turn under a fleet of DEVICES at 10 Hz, and times the takeovers.
DEVICES ?= 100000
test-takeover: build
	SIGMARK_BINARY='$(CURDIR)/bin/sigmark' SIGMARK_DEVICES=$(DEVICES) $(GO) test -v -count 1 -timeout 30m -run LargeFleet ./test/faults
