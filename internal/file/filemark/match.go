package filemark

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/sigmark/sigmark/internal/file/recording"
)

// Remarks stands for all content outside the columns, in spans and in [CheckOptions.Ignore].
const Remarks = "remarks"

// What stands in place of a column's index.
const (
	absent  = -1
	ignored = -2
)

// match says where in the checked file each thing of the manifest is.
type match struct {
	channels []int // the index of each channel's column
	bound    []int // and of each bound column
	// accepted are the columns that the user vouches for: true if ignored, false if only named with --columns.
	accepted      map[int]bool
	ignoreRemarks bool
}

// expectNumbers has the marked columns read as numbers, even if their first rows show none.
func expectNumbers(f *recording.File, m *Manifest) {
	for _, channel := range m.Channels {
		if i := channel.Column - 1; m.Version > 1 && f.Format == "text" && channel.gapped() && i < len(f.Columns) && f.Columns[i].Name == channel.Name {
			f.Columns[i].Numeric = true
		}
	}
}

// matchColumns finds the columns: as the user lists them, else by name, else by position.
func (c *checking) matchColumns(ignore []string) error {
	f, m := c.file, c.m
	c.channels, c.accepted = slices.Repeat([]int{absent}, len(m.Channels)), make(map[int]bool)
	if listed := f.Options().Columns; len(listed) > 0 {
		if len(listed) != len(m.Channels) {
			return fmt.Errorf("--columns must name all %d marked channels in their order, or be left out", len(m.Channels))
		}
		for i, name := range listed {
			c.channels[i], _ = f.Find(name) // the survey has found them
			c.accepted[c.channels[i]] = false
		}
	}
	if m.Version == 1 {
		c.matchReleased()
	} else {
		c.matchBound()
	}
	for _, name := range ignore {
		if err := c.ignore(name); err != nil {
			return err
		}
	}
	if !slices.ContainsFunc(c.channels, func(index int) bool { return index != ignored }) {
		return errors.New("--ignore leaves no marked column to check; to accept a new name, give it with --columns")
	}
	return nil
}

// claim gives each entry of found that is still absent the first free column that fits.
func claim(found []int, columns []recording.Column, fits func(i int, c recording.Column) bool) {
	taken := make(map[int]bool)
	for _, index := range found {
		taken[index] = true
	}
	for i := range found {
		for j := 0; j < len(columns) && found[i] == absent; j++ {
			if c := &columns[j]; !taken[c.Index] && fits(i, *c) {
				found[i], taken[c.Index] = c.Index, true
			}
		}
	}
}

// matchReleased matches as version 1 did, where a name was only a hint.
func (c *checking) matchReleased() {
	f, marked := c.file, c.m.Channels
	claim(c.channels, f.Columns, func(i int, c recording.Column) bool { return c.Numeric && c.Named && c.Name == marked[i].Name })
	claim(c.channels, f.Columns, func(i int, c recording.Column) bool {
		return c.Numeric && c.Named && letters(c.Name) == letters(marked[i].Name)
	})
	signals := f.Signals()
	claim(c.channels, f.Columns, func(i int, c recording.Column) bool {
		if len(signals) == len(marked) {
			return c.Numeric && c.Index == signals[i].Index
		}
		return c.Numeric && c.Index+1 == marked[i].Column
	})
	for i, index := range c.channels {
		if index >= 0 && f.Columns[index].Name != marked[i].Name && len(c.accepted) == 0 {
			c.note("column %d, %q, is checked as the channel that was marked as %q", index+1, f.Columns[index].Name, marked[i].Name)
		}
	}
}

// letters reduces a name to its letters and digits, in lower case.
func letters(name string) string {
	return cmp.Or(strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name), name)
}

func (c *checking) matchBound() {
	f, own, bound := c.file, ownColumns(c.file), c.m.Binding.Columns
	at := func(channel Channel) int {
		return slices.IndexFunc(bound, func(b BoundColumn) bool { return b.Column == channel.Column })
	}
	c.bound = slices.Repeat([]int{absent}, len(bound))
	for i, channel := range c.m.Channels {
		if j := at(channel); j >= 0 && c.channels[i] >= 0 {
			c.bound[j] = f.Columns[c.channels[i]].Source
		}
	}
	claim(c.bound, own, func(i int, c recording.Column) bool { return c.Named && c.Name == bound[i].Name })
	claim(c.bound, own, func(i int, c recording.Column) bool { return c.Named && plain(c.Name) == plain(bound[i].Name) })
	// Another program may have put row numbers in front.
	offset := 0
	if len(own) > 1 && len(bound) > 0 && len(own) > bound[len(bound)-1].Column && own[0].Role == recording.Counter && !slices.Contains(c.bound, 0) &&
		own[len(own)-1].Role != recording.Empty {
		offset = 1
	}
	claim(c.bound, own, func(i int, c recording.Column) bool { return c.Index+1 == bound[i].Column+offset })

	for i, channel := range c.m.Channels {
		switch j := at(channel); {
		case c.channels[i] >= 0 || j < 0 || c.bound[j] < 0:
		case channel.Series:
			c.channels[i] = slices.IndexFunc(f.Columns, func(s recording.Column) bool { return s.Series && s.Source == c.bound[j] && s.Name == channel.Name })
		case own[c.bound[j]].Numeric:
			c.channels[i] = c.bound[j]
		}
	}
}

var (
	// filler is what programs put between the words of a name as they please.
	filler = regexp.MustCompile(`[\s_.()\[\]"'-]+`)
	// meant is the filler that says something: a sign, or the point in a number.
	meant = regexp.MustCompile(`\d[._]\d|-\d|-$`)
	// prefixed is a unit that has another meaning in another case.
	prefixed = regexp.MustCompile(`^(?i:[mp](w|wh|v|va|a|pa|hz|g|s|m|j|n|nm|l|t|bar|ohm|ω)(/.*)?)$`)
)

// plain reduces a name to what survives another program's spelling of it, and means the same to a reader.
func plain(name string) string {
	words := filler.Split(meant.ReplaceAllStringFunc(name, strings.NewReplacer(".", "·", "_", "·", "-", "−").Replace), -1)
	for i, word := range words {
		if !prefixed.MatchString(word) {
			words[i] = strings.ToLower(word)
		}
	}
	return cmp.Or(strings.Join(words, ""), name)
}

// ignore leaves out the column with a name that it had or has, or with that number in the checked file.
func (c *checking) ignore(name string) error {
	index, unknown := c.file.Find(name)
	var known bool
	drop := func(found []int, i int, was string, number int) {
		if was == name || unknown == nil && found[i] == index || found[i] == absent && unknown != nil && strconv.Itoa(number) == name {
			if found[i] >= 0 {
				index, unknown = found[i], nil
			}
			found[i], known = ignored, true
		}
	}
	for i, b := range c.m.Binding.Columns {
		drop(c.bound, i, b.title(), b.Column)
	}
	for i, channel := range c.m.Channels {
		drop(c.channels, i, channel.Name, channel.Column)
	}
	entry := Uncovered{Name: recording.Printable(name), Reason: "ignored"}
	switch {
	case unknown == nil:
		c.accepted[index] = true
		entry.Name, entry.Column = c.file.Columns[index].Name, c.file.Columns[index].Source+1
		if i := slices.Index(c.bound, index); i >= 0 {
			c.bound[i] = ignored
		}
	case known:
	case name == Remarks:
		c.ignoreRemarks = true
	default:
		return fmt.Errorf("--ignore: %w", unknown)
	}
	c.report.Uncovered = append(c.report.Uncovered, entry)
	return nil
}
