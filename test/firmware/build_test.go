package firmware

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/cheader"
	"github.com/sigmark/sigmark/schemas"
)

const example = "../../firmware/examples/Mark/Mark.ino"

func TestItCompilesCleanlyAsCAndCPlusPlus(t *testing.T) {
	dir := workshop(t)
	source := abs(t, "../../firmware/sigmark.c")
	for _, g := range []target{{flags: "-O2"}, cortexM0} {
		g.compile(t, dir, "-std=c99", "-pedantic", "-c", source)
		g.compile(t, dir, "-x", "c++", "-std=c++11", "-pedantic", "-c", source)
	}
	tool(t, "clang-tidy", dir).Run(append([]string{"--quiet", source, "--", "-std=c99"}, warnings...)...)
}

// writeHeader writes the header of a device whose channel has an awkward name.
func writeHeader(t *testing.T, dir string) {
	settings, err := cheader.New(bareDevice(64, fleet.Channel{Name: "*/ #error \\\n/* ??/", Encoding: schemas.Int32, Sensitivity: 4}), testKey)
	must(t, err)
	var header strings.Builder
	must(t, settings.Write(&header, 4))
	write(t, dir, "sigmark_device.h", []byte(header.String()))
}

func TestCMake(t *testing.T) {
	dir := workshop(t)
	writeHeader(t, dir)
	write(t, dir, "CMakeLists.txt", []byte(`cmake_minimum_required(VERSION 3.13)
project(user C)
add_subdirectory("`+abs(t, "../../firmware")+`" sigmark)
add_executable(user main.c)
target_compile_options(user PRIVATE -std=c99 -pedantic `+strings.Join(warnings, " ")+`)
target_link_libraries(user sigmark::sigmark)
`))
	write(t, dir, "main.c", []byte(`#include "sigmark_device.h"
int main(void) { return sigmark_next_window(&sigmark_this_device, 200, 0) != SIGMARK_WINDOW; }
`))
	tool(t, "cmake", dir).Run("-S", ".", "-B", "build")
	tool(t, "cmake", dir).Run("--build", "build")
	tool(t, filepath.Join(dir, "build", "user"), dir).Run()
}

// Debian packages only Arduino's AVR boards, which also shows that an int of 16 bits compiles.
func TestArduino(t *testing.T) {
	dir := workshop(t)
	must(t, os.CopyFS(filepath.Join(dir, "libraries", "Sigmark"), os.DirFS("../../firmware")))
	sketch := filepath.Join(dir, "libraries", "Sigmark", "examples", "Mark")
	writeHeader(t, sketch)
	must(t, os.Mkdir(filepath.Join(dir, "build"), 0o700))
	stdout, stderr, exit := tool(t, "arduino-builder", dir).Try("-compile", "-warnings", "all", "-fqbn", "arduino:avr:mega:cpu=atmega2560",
		"-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin",
		// Debian's core needs a constant that Debian's compiler gives only to C.
		"-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9",
		"-libraries", filepath.Join(dir, "libraries"), "-build-path", filepath.Join(dir, "build"), filepath.Join(sketch, "Mark.ino"))
	if exit != 0 || strings.Contains(stderr, "libraries/Sigmark") {
		t.Errorf("exit %d\n%s%s", exit, stdout, stderr)
	}
	t.Log(stdout)
	if text, err := os.ReadFile(example); err != nil || strings.Count(string(text), "\n") >= 60 {
		t.Errorf("the example must have under 60 lines: %v", err)
	}
}
