.PHONY: install uninstall dist test-install

# Where "go install" would put it, unless PREFIX or BINDIR says otherwise.
BINDIR    ?= $(if $(PREFIX),$(PREFIX)/bin,$(or $(shell $(GO) env GOBIN),$(firstword $(subst :, ,$(shell $(GO) env GOPATH)))/bin))
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
DIST      ?= dist

install:
	CGO_ENABLED=0 $(GO) build -ldflags '$(LDFLAGS)' -o '$(DESTDIR)$(BINDIR)/' ./cmd/sigmark
	@echo 'Installed in $(DESTDIR)$(BINDIR)'

uninstall:
	rm -f '$(DESTDIR)$(BINDIR)/sigmark$(shell $(GO) env GOEXE)'

dist:
	$(GO) run ./tools/dist -go '$(GO)' -version '$(VERSION)' -out '$(DIST)' $(PLATFORMS)

# Installs the last commit from a clone, and the working tree from an archive, and runs the demo from each.
test-install:
	SIGMARK_LONG=1 $(GO) test -count=1 -timeout 30m ./test/install
