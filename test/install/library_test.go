package install

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/sigmark/sigmark"

const outsider = `package main

import (
	"fmt"

	"` + module + `/game"
	"` + module + `/schemas"
	"` + module + `/watermark"
)

func main() {
	key := watermark.GenerateMasterKey().Device("pump", 1)
	params := watermark.Params{Scheme: watermark.Lattice, Window: 100, Sensitivity: 0.01}
	marker, _ := watermark.NewMarker(key, params)
	checker, _ := watermark.NewChecker(key, params)
	samples := make([]float64, 100)
	err := marker.Mark(0, 1, samples, nil)
	fmt.Println(err, checker.Check(0, 1, samples).Authentic, checker.Check(0, 2, samples).Authentic, schemas.EmbedSubject(3), game.Adaptive)
}
`

func TestAnotherModuleCanImportThePublicPackages(t *testing.T) {
	dir := t.TempDir()
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join(checkout(t), name))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	// The same requirements, so that nothing has to be fetched.
	mod := strings.Replace(read("go.mod"), "module "+module, "module example.com/outsider", 1) +
		"\nrequire " + module + " v0.0.0\nreplace " + module + " => \"" + filepath.ToSlash(checkout(t)) + "\"\n"
	for name, content := range map[string]string{"go.mod": mod, "go.sum": read("go.sum"), "main.go": outsider} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got := run(t, dir, []string{"GOWORK=off"}, "go", "run", "."); got != "<nil> true false embed.3 adaptive\n" {
		t.Errorf("printed %q", got)
	}
}

func TestImportsRunOneWay(t *testing.T) {
	under := func(path string, folders ...string) bool {
		return slices.ContainsFunc(folders, func(f string) bool { return path == f || strings.HasPrefix(path, f+"/") })
	}
	listing := run(t, checkout(t), nil, "go", "list", "-f", `{{.ImportPath}}|{{join .Imports " "}}|{{join .Deps " "}}`, "./...")
	var pure int
	for line := range strings.Lines(strings.ReplaceAll(listing, module+"/", "./")) {
		fields := strings.Split(line, "|")
		pkg, imports, deps := fields[0], strings.Fields(fields[1]), strings.Fields(fields[2])
		forbid := func(among []string, folders ...string) {
			for _, dep := range among {
				own := strings.Join(strings.SplitN(pkg+"/", "/", 4)[:3], "/") // a service may have packages of its own
				if under(dep, folders...) && !under(dep, own) {
					t.Errorf("%s must not import %s", pkg, dep)
				}
			}
		}
		if !under(pkg, "./cmd") {
			forbid(deps, "./cmd", "./services")
		}
		if under(pkg, "./examples") {
			forbid(imports, "./internal")
		}
		if slices.Contains([]string{"./watermark", "./game", "./schemas", "./internal/scheme/nn", "./internal/sim/attack"}, pkg) {
			pure++
			forbid(deps, "github.com/nats-io", "github.com/apache/arrow", "net")
		}
	}
	if pure != 5 {
		t.Errorf("found %d of the 5 packages that must stay free of NATS and Arrow", pure)
	}
}

func TestTheDevicePackagesCrossCompile(t *testing.T) {
	for _, processor := range []string{"arm", "arm64"} {
		run(t, checkout(t), []string{"GOOS=linux", "GOARCH=" + processor, "CGO_ENABLED=0"}, "go", "build", "./watermark", "./schemas")
	}
}
