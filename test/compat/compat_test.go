// Package compat builds each released commit, and checks that this tree opens
// what it stored and still offers what it offered. make test-compat runs it.
package compat

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/test/program"
)

const module = "github.com/sigmark/sigmark"

// release is a released commit's source and program, beside this tree's.
type release struct{ source, binary, tree string }

func TestReleases(t *testing.T) {
	commits := strings.Fields(os.Getenv("SIGMARK_RELEASES"))
	if len(commits) == 0 {
		t.Skip("this builds the released commits; make test-compat runs it")
	}
	for _, commit := range commits {
		t.Run(commit, func(t *testing.T) {
			r := build(t, commit)
			t.Run("api", r.testAPI)
			t.Run("examples", r.testExamples)
			t.Run("flags", r.testFlags)
			t.Run("files", r.testFiles)
			t.Run("fleet", r.testFleet)
		})
	}
}

func build(t *testing.T, commit string) release {
	tree, err := filepath.Abs("../..")
	must(t, err)
	dir := t.TempDir()
	r := release{source: t.TempDir(), binary: filepath.Join(dir, "sigmark"), tree: tree}
	archive := filepath.Join(dir, "source.tar")
	tool(t, "git", tree).Run("archive", "-o", archive, commit)
	tool(t, "tar", r.source).Run("xf", archive)
	// -trimpath lets the build cache serve a source in a new folder.
	tool(t, "go", r.source).Run("build", "-trimpath", "-o", dir, "./cmd/sigmark", "./examples/...")
	return r
}

func tool(t *testing.T, path, dir string) program.Program {
	return program.Program{TB: t, Path: path, Dir: dir}
}

// programs returns the released program and this tree's, in one new folder.
func (r release) programs(t *testing.T) (old, current program.Program) {
	dir := t.TempDir()
	return tool(t, r.binary, dir), tool(t, os.Getenv("SIGMARK_BINARY"), dir)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(content)
}

func write(t *testing.T, dir, name, content string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
}

func (r release) testAPI(t *testing.T) {
	apidiff := os.Getenv("SIGMARK_APIDIFF")
	for pkg := range strings.FieldsSeq(tool(t, "go", r.source).Run("list", "./watermark/...", "./game/...", "./schemas/...")) {
		export := filepath.Join(t.TempDir(), "api")
		tool(t, apidiff, r.source).Run("-w", export, pkg)
		if changes := tool(t, apidiff, r.tree).Run("-incompatible", export, pkg); strings.TrimSpace(changes) != "" {
			t.Errorf("%s has changed incompatibly:\n%s", pkg, changes)
		}
	}
}

// The released examples become a module of their own that requires this tree.
func (r release) testExamples(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join(r.source, "examples"))))
	// Their tests use internal packages.
	tests, err := filepath.Glob(filepath.Join(dir, "*", "*_test.go"))
	for _, test := range tests {
		err = errors.Join(err, os.Remove(test))
	}
	must(t, err)
	write(t, dir, "go.sum", read(t, r.tree, "go.sum"))
	write(t, dir, "go.mod", strings.Replace(read(t, r.tree, "go.mod"), "module "+module, "module example.com/released", 1)+
		"\nrequire "+module+" v0.0.0\nreplace "+module+" => \""+filepath.ToSlash(r.tree)+"\"\n")
	built := t.TempDir()
	tool(t, "go", dir).Run("build", "-trimpath", "-o", built, "./...")
	if programs, err := os.ReadDir(built); err != nil || len(programs) == 0 {
		t.Errorf("no example was built: %v", err)
	}
}

var flagInHelp = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`)

func (r release) testFlags(t *testing.T) {
	old, current := r.programs(t)
	flags := func(p program.Program, path []string) (names []string) {
		_, listing, _ := strings.Cut(p.Run(slices.Concat(path, []string{"--help"})...), "\nFlags:")
		for _, match := range flagInHelp.FindAllStringSubmatch(listing, -1) {
			names = append(names, match[2], strings.TrimSpace(match[1]+" "+match[2]))
		}
		return names
	}
	// The shell's completion lists the commands.
	commands := func(p program.Program, path []string) (names []string) {
		for line := range strings.Lines(p.Run(slices.Concat([]string{"__complete"}, path, []string{""})...)) {
			if name, _, described := strings.Cut(line, "\t"); described && name != "help" && name[0] != '-' {
				names = append(names, name)
			}
		}
		return names
	}
	visited := 0
	var visit func(path []string)
	visit = func(path []string) {
		visited++
		command, words := strings.Join(append([]string{"sigmark"}, path...), " "), commands(old, path)
		keeps(t, "the flags of "+command, flags(old, path), flags(current, path))
		keeps(t, "the words after "+command, words, commands(current, path))
		for _, word := range words {
			next := slices.Concat(path, []string{word})
			if strings.Contains(old.Run(slices.Concat(next, []string{"--help"})...), "Usage:\n  "+command+" "+word) {
				visit(next)
			}
		}
	}
	if visit(nil); visited < 30 {
		t.Errorf("only %d commands were found", visited)
	}
}

// keeps fails the test unless everything that the release had is still there.
func keeps(t *testing.T, what string, released, current []string) {
	t.Helper()
	lost := slices.DeleteFunc(slices.Clone(released), func(name string) bool { return slices.Contains(current, name) })
	if slices.Sort(lost); len(lost) > 0 {
		t.Errorf("%s have lost %q", what, slices.Compact(lost))
	}
}

// leaves lists the values of a JSON text that are not null, as their path and their text.
func leaves(path string, text json.RawMessage) (found [][2]string) {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	if json.Unmarshal(text, &object) != nil && json.Unmarshal(text, &list) != nil {
		return [][2]string{{path, string(text)}}
	}
	for name, value := range object {
		found = append(found, leaves(path+"."+name, value)...)
	}
	for _, value := range list {
		found = append(found, leaves(path+"[]", value)...)
	}
	return found
}

// keepsJSON holds current to the fields of released; with values, also to what they hold.
func keepsJSON(t *testing.T, what, released, current string, values bool) {
	t.Helper()
	var fields [2][]string
	for i, text := range []string{released, current} {
		for _, leaf := range leaves("", program.Decode[json.RawMessage](t, text)) {
			if values {
				leaf[0] += "=" + leaf[1]
			}
			fields[i] = append(fields[i], leaf[0])
		}
	}
	keeps(t, "the JSON fields of "+what, fields[0], fields[1])
}
