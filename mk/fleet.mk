.PHONY: test-many

# Enrols 100,000 devices, and then more while they run. It takes about a minute and a half.
test-many: build
	SIGMARK_MANY='$(CURDIR)/bin/sigmark' $(GO) test -v -count 1 -timeout 20m ./test/manydevices
