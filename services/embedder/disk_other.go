//go:build !linux && !darwin

package embedder

func roomOnDisk(string, int) bool { return true }
