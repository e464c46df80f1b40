.PHONY: test-files-long fuzz-files

# Many more random cuts and insertions, and the memory and time of a file of 100,000,000 samples.
test-files-long: build
	SIGMARK_LONG=1 $(GO) test -count=1 -timeout 30m -run 'TestRandomEdits|TestMarkingChangesOnlySignalCells' ./internal/file/...
	SIGMARK_LONG=1 SIGMARK_BINARY='$(CURDIR)/bin/sigmark' $(GO) test -count=1 -timeout 60m -v ./test/large

fuzz-files:
	for target in Text Layouts WAV Arrow; do \
		$(GO) test -run '^$$' -fuzz Fuzz$$target -fuzztime $(FUZZTIME) -fuzzminimizetime 20x ./internal/file/recording || exit; \
	done
	$(GO) test -run '^$$' -fuzz FuzzManifest -fuzztime $(FUZZTIME) ./internal/file/filemark
