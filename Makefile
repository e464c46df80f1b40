GO      ?= go
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LDFLAGS := -X main.release=$(VERSION)

LINT_VERSION  := v2.15.0
GOLANGCI_LINT ?= bin/golangci-lint-$(LINT_VERSION)

.PHONY: build demo test lint fuzz

build:
	CGO_ENABLED=0 $(GO) build -ldflags '$(LDFLAGS)' -o bin/sigmark ./cmd/sigmark

demo: build
	bin/sigmark demo

# TESTFLAGS=-race adds the race detector, which alone needs a C compiler.
# SIGMARK_DATA adds the tests on real recordings.
test:
	CGO_ENABLED=$(if $(findstring -race,$(TESTFLAGS)),1,0) $(GO) test $(TESTFLAGS) ./...

lint: $(GOLANGCI_LINT)
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	CGO_ENABLED=0 $(GO) vet ./...
	CGO_ENABLED=0 $(GOLANGCI_LINT) run --allow-serial-runners ./...

bin/golangci-lint-$(LINT_VERSION):
	CGO_ENABLED=0 GOBIN='$(CURDIR)/bin' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# Runs every fuzz test for FUZZTIME.
FUZZTIME ?= 30s
fuzz:
	@git grep -o '^func Fuzz[A-Za-z0-9]*' -- '*_test.go' | while IFS=': ' read -r file _ name; do \
		echo "$$name in $${file%/*}"; \
		CGO_ENABLED=0 $(GO) test ./$${file%/*} -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) || exit; \
	done

include $(wildcard mk/*.mk)
