// Package manual reads the README and docs/, and runs their commands as printed.
package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Root is the checkout, seen from a test two folders below it.
const Root = "../.."

// A Page is a Markdown file, or one section of it.
type Page struct {
	Path string // from Root
	Text string
}

// A Block is fenced code.
type Block struct{ Language, Text string }

var (
	fence   = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	span    = regexp.MustCompile("`([^`]+)`")
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notSlug = regexp.MustCompile(`[^\p{L}\p{N}_ -]`)
)

// Read returns the page at a path from Root.
func Read(tb testing.TB, path string) Page {
	tb.Helper()
	text, err := os.ReadFile(filepath.Join(Root, path))
	if err != nil {
		tb.Fatal(err)
	}
	return Page{path, string(text)}
}

// Pages returns the README, and then every page under docs/.
func Pages(tb testing.TB) []Page {
	tb.Helper()
	pages := []Page{Read(tb, "README.md")}
	err := fs.WalkDir(os.DirFS(Root), "docs", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			pages = append(pages, Read(tb, path))
		}
		return err
	})
	if err != nil {
		tb.Fatal(err)
	}
	return pages
}

// Section returns what stands under a heading of the second level. It is empty if there is none.
func (p Page) Section(title string) Page {
	_, text, _ := strings.Cut(p.Text, "\n## "+title+"\n")
	text, _, _ = strings.Cut(text, "\n## ")
	return Page{p.Path, text}
}

// Blocks returns the fenced code, in order.
func (p Page) Blocks() (blocks []Block) {
	for _, match := range fence.FindAllStringSubmatch(p.Text, -1) {
		blocks = append(blocks, Block{match[1], match[2]})
	}
	return blocks
}

// Prose returns the text without its fenced code.
func (p Page) Prose() string { return fence.ReplaceAllString(p.Text, "") }

// Spans returns the code between single backticks.
func (p Page) Spans() (spans []string) {
	for _, match := range span.FindAllStringSubmatch(p.Prose(), -1) {
		spans = append(spans, strings.ReplaceAll(match[1], "\n", " "))
	}
	return spans
}

// Anchors returns the names by which links reach the headings, as GitHub makes them.
func (p Page) Anchors() (anchors []string) {
	for _, match := range heading.FindAllStringSubmatch(p.Prose(), -1) {
		anchors = append(anchors, strings.ReplaceAll(notSlug.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return anchors
}
