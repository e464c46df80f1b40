package manual

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/fleet"
)

var link = regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`)

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range Pages(t) {
		for _, match := range link.FindAllStringSubmatch(page.Prose(), -1) {
			target, anchor := page.Path, match[2]
			if strings.Contains(match[1], "://") {
				continue
			} else if match[1] != "" {
				target = path.Join(path.Dir(page.Path), match[1])
			}
			if _, err := os.Stat(filepath.Join(Root, target)); err != nil {
				t.Errorf("%s: %v", page.Path, err)
			} else if anchor != "" && !slices.Contains(Read(t, target).Anchors(), anchor) {
				t.Errorf("%s: %s has no heading #%s", page.Path, target, anchor)
			}
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	pages := Pages(t)
	for _, page := range pages[1:] {
		if !strings.Contains(pages[0].Section("Manual").Text, "]("+page.Path+")") {
			t.Errorf("the README's table lacks %s", page.Path)
		}
	}
}

// sources returns the text of the checkout's code, by path.
func sources(t *testing.T) map[string]string {
	t.Helper()
	code, texts := regexp.MustCompile(`(\.(go|[ch]|ino|py|sh|mk|ya?ml|schema\.json)|file)$`), map[string]string{}
	err := fs.WalkDir(os.DirFS(Root), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && slices.Contains([]string{".git", "testdata", "bin", "dist", "state", "secrets"}, entry.Name()):
			return fs.SkipDir
		case !entry.IsDir() && code.MatchString(name) && entry.Name() != "fleet.yaml":
			texts[name] = Read(t, name).Text
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return texts
}

func TestTheCodeNamesPagesThatExist(t *testing.T) {
	mention := regexp.MustCompile(`\bdocs/[\w/-]+\.(md|yaml)`)
	for name, text := range sources(t) {
		for _, page := range mention.FindAllString(text, -1) {
			if _, err := os.Stat(filepath.Join(Root, page)); err != nil {
				t.Errorf("%s names %s, which does not exist", name, page)
			}
		}
	}
}

// The tests of cmd/sigmark hold the flags, and the monitoring page's metrics, to the program.
func TestTheManualNamesWhatTheCodeHas(t *testing.T) {
	var code, makefiles strings.Builder
	for name, text := range sources(t) {
		if code.WriteString(text); name == "Makefile" || path.Ext(name) == ".mk" {
			makefiles.WriteString("\n" + text)
		}
	}
	for _, kind := range []struct{ name, mention, before, after, in string }{
		{"variable", `\b((?:SIGMARK|NATS)_[A-Z_]*[A-Z])[^_A-Z]`, "", "", strings.ReplaceAll(code.String(), `"NATS_CREDS_"`, "NATS_CREDS_GATEWAY")},
		{"test", "`(Test\\w+)`", "func ", "(", code.String()},
		{"target", "(?m)(?:^|`)make ([a-z-]+)(?:`|$|  | [A-Z]+=)", "\n", ":", makefiles.String()},
		{"metric", `\b(sigmark_(?:\w+_(?:total|seconds|ratio|bytes)|(?:verifier|planner|notifier|embedder|service)_\w+))`, "`", "`", Read(t, "docs/reference/monitoring.md").Text},
	} {
		seen := 0
		for _, page := range Pages(t) {
			for _, match := range regexp.MustCompile(kind.mention).FindAllStringSubmatch(page.Text, -1) {
				if seen++; !strings.Contains(kind.in, kind.before+match[1]+kind.after) {
					t.Errorf("%s names the %s %s, which does not exist", page.Path, kind.name, match[1])
				}
			}
		}
		if seen == 0 {
			t.Errorf("no %s was found in the manual", kind.name)
		}
	}
}

// settings returns the keys that fleet.yaml may have below a type.
func settings(of reflect.Type) (keys []string) {
	for of.Kind() == reflect.Pointer || of.Kind() == reflect.Slice {
		of = of.Elem()
	}
	if of.Kind() != reflect.Struct {
		return nil
	}
	for field := range of.Fields() {
		tag, tagged := field.Tag.Lookup("yaml")
		if key, _, _ := strings.Cut(tag, ","); key != "" && key != "-" {
			keys = append(keys, key)
		}
		if tagged {
			keys = append(keys, settings(field.Type)...)
		}
	}
	return keys
}

func TestSettingsAreThoseOfFleetYAML(t *testing.T) {
	var (
		table      = regexp.MustCompile(`(?m)^\| (?:\w+ setting|Setting) \|.*\n((?:\|.*\n)+)`)
		firstCell  = regexp.MustCompile(`(?m)^\|[^|]*`)
		qualified  = regexp.MustCompile("`(?:storage|notify|planner|verifier|trainer)\\.(\\w+)[`:]")
		yamlKey    = regexp.MustCompile(`(?m)(?:^ *-? *|[{,] *)([a-z][a-z_]*):(?: |$)`)
		keys       = settings(reflect.TypeFor[fleet.Fleet]())
		documented = map[string]string{}
	)
	for _, page := range Pages(t) {
		var named []string
		for _, rows := range table.FindAllStringSubmatch(page.Text, -1) {
			named = append(named, Page{Text: strings.Join(firstCell.FindAllString(rows[1], -1), "")}.Spans()...)
		}
		matches := qualified.FindAllStringSubmatch(page.Text, -1)
		for _, block := range page.Blocks() {
			if block.Language == "yaml" && !strings.Contains(block.Text, "attacks:") {
				matches = append(matches, yamlKey.FindAllStringSubmatch(block.Text, -1)...)
			}
		}
		for _, match := range matches {
			named = append(named, match[1])
		}
		for _, key := range named {
			documented[key] = page.Path
		}
	}
	for key, page := range documented {
		if !slices.Contains(keys, key) {
			t.Errorf("%s has the setting %s, and fleet.yaml has not", page, key)
		}
	}
	for _, key := range keys {
		if documented[key] == "" {
			t.Errorf("no table of settings or example has %s", key)
		}
	}
}
