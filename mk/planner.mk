.PHONY: bench-planner test-planner-long figures-planner

bench-planner:
	$(GO) test -run '^$$' -bench Million -benchtime 5x ./game
	$(GO) test -run '^$$' -bench Epoch -benchtime 30x ./services/planner

# The strategies' stated bounds over 5 seeds, and the property tests on fresh seeds.
test-planner-long:
	SIGMARK_LONG=1 $(GO) test -run Targets ./internal/eval/planner
	$(GO) test -timeout 30m ./game -rapid.seed=0 -rapid.checks=5000

figures-planner: build
	bin/sigmark eval planner --out docs/figures
