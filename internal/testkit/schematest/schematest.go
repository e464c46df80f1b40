// Package schematest checks messages against the published JSON Schemas.
package schematest

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const maxDepth = 4

// Validator returns a check against schemas/json/<name>.schema.json. It is
// stricter than the schema: a field that the schema does not describe fails too.
func Validator(tb testing.TB, name string) func(message []byte) error {
	tb.Helper()
	// A test runs in its package's folder, somewhere below the module's.
	path := filepath.Join("schemas", "json", name+".schema.json")
	text, err := os.ReadFile(path)
	for up := 0; err != nil && up < maxDepth; up++ {
		path = filepath.Join("..", path)
		text, err = os.ReadFile(path)
	}
	if err != nil {
		tb.Fatal(err)
	}
	var doc map[string]any
	if err := json.Unmarshal(text, &doc); err != nil {
		tb.Fatal(err)
	}
	closeObjects(doc)
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	if err := compiler.AddResource(name, doc); err != nil {
		tb.Fatal(err)
	}
	schema, err := compiler.Compile(name)
	if err != nil {
		tb.Fatal(err)
	}
	return func(message []byte) error {
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(message))
		if err != nil {
			return err
		}
		return schema.Validate(value)
	}
}

func closeObjects(node any) {
	switch node := node.(type) {
	case []any:
		for _, child := range node {
			closeObjects(child)
		}
	case map[string]any:
		for _, child := range node {
			closeObjects(child)
		}
		if node["type"] == "object" && node["properties"] != nil {
			node["additionalProperties"] = false
		}
	}
}
