//go:build !amd64 || purego

package shape

func vectorKernels() []kernel { return nil }
