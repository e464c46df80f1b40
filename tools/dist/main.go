// Command dist builds the release archives for "make dist", and their checksums.
// It runs in the repository's root and needs nothing but Go.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// documents go into every archive beside the program, where they exist.
var documents = []string{"README.md", "CHANGELOG.md", "LICENSE", "docs", "firmware", "schemas/json", "schemas/asyncapi.yaml"}

func main() {
	goTool := flag.String("go", "go", "the go command")
	version := flag.String("version", "", "the release's name")
	out := flag.String("out", "dist", "the folder for the archives")
	flag.Parse()
	log.SetFlags(0)
	if err := run(*goTool, cmp.Or(*version, "devel"), *out, flag.Args()); err != nil {
		log.Fatal("dist: ", err)
	}
}

func run(goTool, version, out string, platforms []string) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, platform := range platforms {
		name, archive, err := build(goTool, version, platform)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		if err := os.WriteFile(filepath.Join(out, name), archive, 0o644); err != nil {
			return err
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(archive), name)
		fmt.Println(filepath.Join(out, name))
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

// build returns one platform's archive, which holds a single folder of the same name.
func build(goTool, version, platform string) (name string, archive []byte, err error) {
	system, processor, ok := strings.Cut(platform, "/")
	if !ok {
		return "", nil, errors.New("a platform is written as linux/amd64")
	}
	stage, err := os.MkdirTemp("", "sigmark-dist-*")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(stage)
	name = fmt.Sprintf("sigmark_%s_%s_%s", strings.ReplaceAll(version, "/", "-"), system, processor)
	folder := filepath.Join(stage, name)

	cmd := exec.Command(goTool, "build", "-trimpath", "-ldflags", "-s -w -X main.release="+version, "-o", folder+string(filepath.Separator), "./cmd/sigmark")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+processor), os.Stderr
	if err := cmd.Run(); err != nil {
		return "", nil, err
	}
	for _, document := range documents {
		if err := copyDocument(folder, document); err != nil {
			return "", nil, err
		}
	}
	var buf bytes.Buffer
	if system == "windows" {
		w := zip.NewWriter(&buf)
		err = errors.Join(w.AddFS(os.DirFS(stage)), w.Close())
		return name + ".zip", buf.Bytes(), err
	}
	err = writeTar(&buf, os.DirFS(stage))
	return name + ".tar.gz", buf.Bytes(), err
}

func copyDocument(folder, document string) error {
	info, err := os.Stat(document)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	target := filepath.Join(folder, document)
	if info.IsDir() {
		return os.CopyFS(target, os.DirFS(document))
	}
	data, err := os.ReadFile(document)
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(filepath.Dir(target), 0o755), os.WriteFile(target, data, 0o644))
}

// writeTar leaves out the builder's user and group, which tar.Writer.AddFS would record.
func writeTar(w io.Writer, files fs.FS) error {
	packed := gzip.NewWriter(w)
	archive := tar.NewWriter(packed)
	err := fs.WalkDir(files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		data, err := fs.ReadFile(files, path)
		if err != nil {
			return err
		}
		header := &tar.Header{Name: path, Size: int64(len(data)), Mode: 0o644, ModTime: info.ModTime()}
		if entry.Name() == "sigmark" {
			header.Mode = 0o755
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		_, err = archive.Write(data)
		return err
	})
	return errors.Join(err, archive.Close(), packed.Close())
}
