.PHONY: test-manual figures-idea

# The tutorials and recipes, as printed. They need python3, curl, Mosquitto with its
# clients, and InfluxDB 1. "make test-stack" runs the tutorial on Compose.
test-manual: build
	SIGMARK_BINARY='$(CURDIR)/bin/sigmark' $(GO) test -v -count 1 -timeout 20m ./test/manual

figures-idea:
	$(GO) run ./tools/picture docs/figures/idea.png
