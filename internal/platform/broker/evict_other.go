//go:build !linux

package broker

// Other systems get no advice on their caches.

func evictFile(string) error { return nil }

func fetchFile(string) {}
