.PHONY: test-firmware

# The C library on this machine and on emulated boards. SIGMARK_DATA adds the real recordings.
# On Debian it needs: gcc g++ gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
# clang-tidy cmake arduino-builder arduino-core-avr
test-firmware: build
	SIGMARK_FIRMWARE=1 SIGMARK_BINARY='$(CURDIR)/bin/sigmark' CGO_ENABLED=0 $(GO) test -v -count 1 -timeout 30m ./test/firmware
