//go:build !amd64 || purego

package mixer

func vectorKernels() []*Kernel { return nil }
