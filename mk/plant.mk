.PHONY: test-plant bench-bare eval-bare-lstm

# Bare streams through Mosquitto, a relay and InfluxDB, under kill -9 and under attack.
# SIGMARK_DATA adds the real recordings. WINDOWS=100000 is the long run, of about five minutes.
WINDOWS ?= 4000
test-plant: build
	SIGMARK_BINARY='$(CURDIR)/bin/sigmark' SIGMARK_PLANT=$(WINDOWS) $(GO) test -v -count 1 -timeout 60m -run Plant ./test/faults

# The verifier's cost for a bare device beside a framed one, and its delay beside devices that send noise.
bench-bare:
	$(GO) test -run '^$$' -bench Bare ./internal/gateway/judge

# Bare lstm streams on the real recordings, clean and behind impulses: joining, restarts, failures and attacks. It needs SIGMARK_DATA.
eval-bare-lstm:
	$(GO) test -v -count 1 -timeout 30m -run BareRunsOnRealRecordings ./internal/gateway/judge -bare-trials 100
