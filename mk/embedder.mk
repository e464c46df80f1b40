.PHONY: test-embedder-long

# The property test of live marking on 5,000 seeds, and a day's backlog, which needs 2 GB of disk.
test-embedder-long:
	$(GO) test -timeout 60m -run EverySample ./internal/marking -seeds 5000
	$(GO) test -timeout 60m -run ABacklog ./services/embedder -backlog 24h
