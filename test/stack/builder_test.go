package stack

import (
	"archive/tar"
	"encoding/json"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// importBuilder makes an image that stands in for the Go one, from this
// machine's toolchain, modules and compiled packages. They keep their paths,
// which are part of the build cache's keys.
func importBuilder(t *testing.T, image string) {
	var env struct{ GOROOT, GOMODCACHE, GOCACHE, GOFLAGS string }
	must(t, json.Unmarshal([]byte(run(t, nil, "go", "env", "-json")), &env))
	paths := []string{"/etc/ssl/certs/ca-certificates.crt"}
	for _, part := range []string{"bin", "pkg", "src", "lib", "go.env", "VERSION"} {
		paths = append(paths, filepath.Join(env.GOROOT, part))
	}
	for _, program := range []string{"/bin/sh", "/bin/mkdir"} {
		libraries, _ := exec.Command("ldd", program).Output() // a static program has none
		paths = append(append(paths, program), regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1)...)
	}
	paths = append(append(paths, moduleFiles(t, env.GOMODCACHE)...), compiledPackages(t, env.GOCACHE)...)

	cmd := exec.Command("docker", "import", "--change",
		"ENV PATH=/bin:"+env.GOROOT+"/bin GOPROXY=off GOTOOLCHAIN=local HOME=/tmp GOMODCACHE="+env.GOMODCACHE+" GOCACHE="+env.GOCACHE+" GOFLAGS="+strconv.Quote(env.GOFLAGS), "-", image)
	cmd.Stderr = t.Output()
	stdin, err := cmd.StdinPipe()
	must(t, err)
	defer stdin.Close()
	must(t, cmd.Start())
	archive := tar.NewWriter(stdin)
	must(t, archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "tmp/", Mode: 0o1777}))
	slices.Sort(paths)
	for _, path := range slices.Compact(paths) {
		must(t, addTree(archive, path))
	}
	must(t, archive.Close())
	must(t, stdin.Close())
	must(t, cmd.Wait())
	t.Cleanup(func() { run(t, nil, "docker", "rmi", image) })
}

// moduleFiles returns what "go mod download" needs to find in the module cache.
func moduleFiles(t *testing.T, cache string) []string {
	var paths []string
	for list := json.NewDecoder(strings.NewReader(run(t, nil, "go", "mod", "download", "-json"))); list.More(); {
		var module struct{ Info, Zip, Dir string }
		must(t, list.Decode(&module))
		paths = append(paths, module.Info, module.Zip, module.Zip+"hash", module.Dir)
	}
	must(t, filepath.WalkDir(filepath.Join(cache, "cache", "download"), func(path string, _ fs.DirEntry, err error) error {
		if filepath.Ext(path) == ".mod" {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// compiledPackages returns the build cache's entries for the binary's dependencies. Without
// them, or if the cache's layout changes, the image is built all the same, but slowly.
func compiledPackages(t *testing.T, cache string) []string {
	const format = "{{if not (and .Module .Module.Main)}}{{.Export}}{{end}}"
	paths := strings.Fields(run(t, []string{"CGO_ENABLED=0"}, "go", "list", "-export", "-deps", "-f", format, "./cmd/sigmark"))
	wanted := map[string]bool{}
	for _, path := range paths {
		wanted[strings.TrimSuffix(filepath.Base(path), "-d")] = true
	}
	actions, err := filepath.Glob(filepath.Join(cache, "??", "*-a"))
	must(t, err)
	for _, action := range actions {
		entry, _ := os.ReadFile(action) // version, action, output, size, time
		if fields := strings.Fields(string(entry)); len(fields) > 2 && wanted[fields[2]] {
			paths = append(paths, action)
		}
	}
	return paths
}

// addTree adds a file, or a directory without its tests. It follows symbolic links to files.
func addTree(archive *tar.Writer, root string) error {
	if info, err := os.Stat(root); err == nil && info.IsDir() {
		root += string(filepath.Separator) // so that a link to it is followed too
	}
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == "testdata":
			return fs.SkipDir
		case entry.IsDir() || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil || info.IsDir() {
			return err
		}
		if err := archive.WriteHeader(&tar.Header{Name: path[1:], Mode: int64(info.Mode().Perm()), Size: info.Size(), ModTime: info.ModTime()}); err != nil {
			return err
		}
		_, err = io.Copy(archive, file)
		return err
	})
}
