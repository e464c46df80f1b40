//go:build !amd64 || purego

package nn

func available() []kernels { return []kernels{plainGo} }
