//go:build !amd64 || purego

package lattice

func vectorKernels() []*Kernel { return nil }
