// Package atomicfile writes files that appear whole or not at all, and then survive a power cut.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// File is a temporary file beside its destination.
type File struct {
	*os.File
	path      string
	overwrite bool
}

// Create starts a file that Commit will put at path. Unless overwrite is set, an
// existing file is an error that matches [fs.ErrExist], now and at Commit. A
// symbolic link is followed.
func Create(path string, perm fs.FileMode, overwrite bool) (*File, error) {
	if _, err := os.Lstat(path); err == nil {
		if !overwrite {
			return nil, existsError(path)
		}
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%s is not an ordinary file, and is not replaced", path)
		}
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return nil, err
		}
	}
	temp, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".sigmark-"+rand.Text()+".tmp"), os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	return &File{File: temp, path: path, overwrite: overwrite}, nil
}

type existsError string

func (e existsError) Error() string { return string(e) + " already exists" }
func (existsError) Unwrap() error   { return fs.ErrExist }

// Commit flushes the files to disk, gives each its name, and flushes that. If one cannot
// be named, those before it that replaced nothing are taken away again.
func Commit(files ...*File) error {
	for _, f := range files {
		if err := errors.Join(f.Sync(), f.Close()); err != nil {
			return fmt.Errorf("cannot write %s: %w", f.path, err)
		}
	}
	for i, f := range files {
		if err := f.publish(); err != nil {
			for _, done := range files[:i] {
				if !done.overwrite {
					_ = os.Remove(done.path)
				}
			}
			return err
		}
	}
	for _, f := range files {
		if err := syncDir(filepath.Dir(f.path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", f.path, err)
		}
	}
	return nil
}

// syncDir flushes the names in a directory. Windows and some file systems cannot,
// nor can anybody where the directory may be written but not read.
var syncDir = func(path string) error {
	dir, err := os.Open(path)
	if err == nil {
		err = errors.Join(dir.Sync(), dir.Close())
	}
	if runtime.GOOS == "windows" || errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}

// MkdirAll is [os.MkdirAll], and also flushes the names that it makes.
func MkdirAll(path string, perm fs.FileMode) error {
	parent := filepath.Dir(filepath.Clean(path))
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || parent == path {
		return os.MkdirAll(path, perm)
	}
	if err := MkdirAll(parent, perm); err != nil {
		return err
	}
	if err := os.MkdirAll(path, perm); err != nil {
		return err
	}
	return syncDir(parent)
}

func (f *File) publish() error {
	if !f.overwrite {
		// Unlike a rename, a link fails if the name was taken meanwhile.
		if os.Link(f.Name(), f.path) == nil {
			return os.Remove(f.Name())
		}
		if _, err := os.Lstat(f.path); err == nil {
			return existsError(f.path)
		}
		// The file system has no links, as on a memory card.
	}
	return os.Rename(f.Name(), f.path)
}

// Discard removes the temporary file. After Commit it does nothing.
func (f *File) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}

// Write puts data at path in one step.
func Write(path string, data []byte, perm fs.FileMode, overwrite bool) error {
	f, err := Create(path, perm, overwrite)
	if err != nil {
		return err
	}
	defer f.Discard()
	if _, err := f.Write(data); err != nil {
		return err
	}
	return Commit(f)
}
