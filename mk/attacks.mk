.PHONY: test-attacks-long

# Over a million forged and a million genuine windows against lattice, and the
# other schemes' attacks with 200 trials. Set SIGMARK_DATA for the real recordings.
test-attacks-long:
	SIGMARK_LONG=1 $(GO) test -v -timeout 60m ./internal/eval/attacks
