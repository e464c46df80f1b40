GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LDFLAGS := -X main.release=$(VERSION)
GOLANGCI_LINT ?= golangci-lint

.PHONY: build demo test lint

build:
	CGO_ENABLED=0 $(GO) build -ldflags '$(LDFLAGS)' -o bin/sigmark ./cmd/sigmark

demo: build
	bin/sigmark demo

# TESTFLAGS=-race adds the race detector. SIGMARK_DATA adds the tests on real recordings.
test:
	$(GO) test $(TESTFLAGS) ./...

lint:
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	$(GO) vet ./...
	$(GOLANGCI_LINT) run ./...

include $(wildcard mk/*.mk)
