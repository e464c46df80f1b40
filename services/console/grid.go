package console

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const (
	// Up to maxTiles devices are shown at once, in the fleet's order. More come in
	// pages of pageTiles, with those in trouble first.
	maxTiles  = 2500
	pageTiles = 1000

	maxSearchBytes = 200
	keptSearches   = 8
)

var (
	troubles  = []state{stateAttacked, stateSuspect, stateSilent}
	allStates = slices.Concat(troubles, []state{stateAuthentic, stateUnchecked, stateNoData})
)

// selection is the part of the fleet that a page asks for.
type selection struct {
	words []string // each must occur in a device's id, scheme, remark, "bare" or "muted"
	only  state    // 0 for all
	skip  int
}

func parseSelection(query url.Values) selection {
	text := query.Get("q")
	skip, _ := strconv.ParseUint(query.Get("skip"), 10, 31)
	sel := selection{words: strings.Fields(strings.ToLower(text[:min(len(text), maxSearchBytes)])), skip: int(skip)}
	if only := query.Get("only"); len(only) == 1 && slices.Contains(allStates, only[0]) {
		sel.only = only[0]
	}
	return sel
}

// grid is one page of the devices that a selection matches.
type grid struct {
	// Found counts what the words match, by state, and Matches those in the chosen state.
	Found   map[string]int `json:"found"`
	Matches int            `json:"matches"`
	Skip    int            `json:"skip"` // as asked for, but at the start of a page that exists
	PerPage int            `json:"per_page"`
	places  []int32
}

func countsOf(c *column) map[string]int {
	counts := map[string]int{}
	for _, s := range allStates {
		counts[string(rune(s))] = c.count[s]
	}
	return counts
}

// search passes over the fleet. A device whose id is the only word comes first.
func (t *tiles) search(words []string, muted map[string]bool) []int32 {
	found := []int32{}
	for i, s := range t.states.of {
		if s == 0 {
			continue
		}
		d := &t.fleet.Devices[i]
		id := strings.ToLower(d.ID)
		texts := append(make([]string, 0, 5), id, d.Scheme.String(), remarkTexts[t.remarks.of[i]])
		if d.Bare != nil {
			texts = append(texts, "bare")
		}
		if muted[d.ID] {
			texts = append(texts, "muted")
		}
		lacks := func(word string) bool {
			return !slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, word) })
		}
		if len(words) == 1 && id == words[0] {
			found = slices.Insert(found, 0, int32(i))
		} else if !slices.ContainsFunc(words, lacks) {
			found = append(found, int32(i))
		}
	}
	return found
}

// page returns a page of the devices that a search has found, or of all if found is nil.
func (t *tiles) page(sel selection, found []int32) grid {
	states := &t.states
	if found != nil {
		states = &column{of: make([]byte, len(found))}
		for k, i := range found {
			states.set(k, t.states.of[i])
		}
	}
	wanted := allStates
	if sel.only != 0 {
		wanted = []state{sel.only}
	}
	g := grid{Found: countsOf(states), PerPage: maxTiles}
	for _, s := range wanted {
		g.Matches += states.count[s]
	}
	var first []state
	if g.Matches > maxTiles {
		g.PerPage, g.Skip = pageTiles, min(sel.skip, g.Matches-1)/pageTiles*pageTiles
		first = troubles
	}
	if sel.only != 0 {
		first = wanted
	}
	skip, size := g.Skip, min(g.PerPage, g.Matches-g.Skip)
	var rest [256]bool
	for _, s := range wanted {
		if rest[s] = !slices.Contains(first, s); !rest[s] {
			g.places = append(g.places, states.find(s, min(skip, states.count[s]), size-len(g.places))...)
			skip = max(0, skip-states.count[s])
		}
	}
	for k := 0; len(g.places) < size; k++ {
		if !rest[states.of[k]] {
			continue
		}
		if skip--; skip < 0 {
			g.places = append(g.places, int32(k))
		}
	}
	if found != nil {
		for n, k := range g.places {
			g.places[n] = found[k]
		}
	}
	return g
}

// find is search, but it answers a question that it has had before from memory, for a while.
func (p *picture) find(words []string, muted map[string]bool) []int32 {
	if len(words) == 0 {
		return nil
	}
	key := strings.Join(words, " ")
	if p.searches[key] == nil {
		if len(p.searches) == keptSearches {
			clear(p.searches)
		}
		p.searches[key] = &paced[[]int32]{}
	}
	return p.searches[key].get(searchRest, func([]int32) []int32 { return p.search(words, muted) })
}
