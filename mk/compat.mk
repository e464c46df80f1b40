.PHONY: test-compat

# The commits that were released. A new release adds its own.
RELEASES ?= 6fa9cc2

APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
APIDIFF         ?= bin/apidiff-$(APIDIFF_VERSION)

# Builds each release from git, and holds this tree to what it stored and offered.
test-compat: build $(APIDIFF)
	@for commit in $(RELEASES); do \
		git cat-file -e "$$commit^{commit}" 2>/dev/null || { \
			echo "*** NOT TESTED: the git history lacks release $$commit. Use a full clone, or run: git fetch --unshallow ***"; exit 1; }; \
	done
	SIGMARK_RELEASES='$(RELEASES)' SIGMARK_BINARY='$(CURDIR)/bin/sigmark' SIGMARK_APIDIFF='$(abspath $(APIDIFF))' \
		CGO_ENABLED=0 $(GO) test -v -count 1 -timeout 30m ./test/compat

bin/apidiff-$(APIDIFF_VERSION):
	CGO_ENABLED=0 GOBIN='$(CURDIR)/bin' $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv bin/apidiff $@
