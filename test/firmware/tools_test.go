// Package firmware tests the C library against the Go checker, on this machine
// and on emulated boards. make test-firmware runs it.
package firmware

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/test/program"
)

var warnings = strings.Fields("-Wall -Wextra -Wconversion -Wshadow -Wdouble-promotion -Werror")

// A target is a processor. One with a machine is emulated.
type target struct{ name, flags, machine string }

var (
	sanitized = target{name: "host", flags: "-O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"}
	cortexM4F = target{"cortex-m4f", "-Os -mthumb -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16", "mps2-an386"}
	cortexM3  = target{"cortex-m3", "-Os -mthumb -mcpu=cortex-m3", "mps2-an385"}
	// A Cortex-M3 runs what is compiled for the M0+.
	cortexM0 = target{"cortex-m0plus", "-Os -mthumb -mcpu=cortex-m0plus", "mps2-an385"}
	targets  = []target{sanitized, cortexM4F, cortexM3, cortexM0}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func abs(t *testing.T, path string) string {
	t.Helper()
	path, err := filepath.Abs(path)
	must(t, err)
	return path
}

func write(t *testing.T, dir, name string, content []byte) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
}

// workshop returns a new folder, or skips the test.
func workshop(t *testing.T) string {
	t.Helper()
	if os.Getenv("SIGMARK_FIRMWARE") == "" {
		t.Skip("this needs C compilers and an emulator; make test-firmware runs it")
	}
	return t.TempDir()
}

func tool(t *testing.T, name, dir string) program.Program {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		t.Fatalf("%v: mk/firmware.mk lists the packages to install", err)
	}
	return program.Program{TB: t, Path: name, Dir: dir}
}

// compile runs the target's compiler in dir, with the library's folder on the include path.
func (g target) compile(t *testing.T, dir string, args ...string) {
	t.Helper()
	compiler := "gcc"
	if g.machine != "" {
		compiler = "arm-none-eabi-gcc"
	}
	tool(t, compiler, dir).Run(slices.Concat(strings.Fields(g.flags), warnings, []string{"-I", dir, "-I", abs(t, "../../firmware")}, args)...)
}

// link makes dir/program.
func (g target) link(t *testing.T, dir string, args ...string) {
	t.Helper()
	if g.machine != "" {
		args = append(args, abs(t, "testdata/board.c"), "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0")
	}
	g.compile(t, dir, append(args, "-o", "program")...)
}

// emulator returns the arguments with which qemu-system-arm runs the program in its folder.
func (g target) emulator(more ...string) []string {
	return append([]string{"-M", g.machine, "-display", "none", "-monitor", "none", "-semihosting", "-kernel", "program"}, more...)
}

// run runs dir/program, and returns what it printed.
func (g target) run(t *testing.T, dir string) string {
	t.Helper()
	if g.machine == "" {
		return tool(t, filepath.Join(dir, "program"), dir).Run()
	}
	return tool(t, "qemu-system-arm", dir).Run(g.emulator("-serial", "none", "-icount", "shift=0")...)
}
