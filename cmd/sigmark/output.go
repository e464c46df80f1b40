package main

import (
	"encoding/json"
	"io"
)

// writeJSON prints a command's result for --json.
func writeJSON[T any](w io.Writer, result T) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(result)
}
