//go:build !amd64 || purego

package keystream

func vectorKernels() []kernel { return nil }
