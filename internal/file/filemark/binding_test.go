package filemark

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/sim/vibration"
)

const plantHeader = "time,x (g),y (g),state,code\n"

var noon = time.Date(2026, 3, 14, 12, 0, 0, 0, time.UTC)

// plant returns a table with times, two signals, a label and a code, a row a second.
func plant(rows int) string {
	x, y := vibration.NewVibration(1, 1000).Take(rows), vibration.NewVibration(2, 1000).Take(rows)
	var text strings.Builder
	text.WriteString(plantHeader)
	for i := range rows {
		fmt.Fprintf(&text, "%s,%.5f,%.5f,%s,%d\n", noon.Add(time.Duration(i)*time.Second).Format(time.DateTime), x[i], y[i], []string{"idle", "run"}[i/150%2], 192*(i/400%2))
	}
	return text.String()
}

// historian returns a long table of two series with gaps and missing-value codes, and a third that is too short to mark.
func historian(times int) string {
	a, b := vibration.NewVibration(1, 1000).Take(times), vibration.NewVibration(2, 1000).Take(times)
	var text strings.Builder
	text.WriteString("# exported by the historian\ntag,time,value\n")
	for i := range times {
		at := noon.Add(time.Duration(i) * time.Minute).Format(time.DateTime)
		speed, ph := fmt.Sprintf("%.3f", 1500+100*a[i]), fmt.Sprintf("%.4f", 7+b[i])
		switch {
		case i%37 == 5:
			speed = "unavailable"
		case i%41 == 7:
			ph = "-9999"
		}
		fmt.Fprintf(&text, "MIX.SPEED,%s,%s\nTANK.PH,%s,%s\n", at, speed, at, ph)
		if i%(times/20) == 0 {
			fmt.Fprintf(&text, "TANK.LEVEL,%s,%.2f\n", at, 50+10*a[i])
		}
	}
	return text.String()
}

// findings spells a report's spans.
func findings(r *Report) string {
	var parts []string
	for _, s := range r.Spans {
		parts = append(parts, fmt.Sprintf("%s %d-%d %s", s.Channel, s.FromRow, s.ToRow, s.Kind))
	}
	return strings.Join(parts, "; ")
}

func lines(text string) []string { return slices.Collect(strings.Lines(text)) }

func joined(parts ...[]string) string { return strings.Join(slices.Concat(parts...), "") }

// editCells changes the data rows of a table.
func editCells(text string, change func(row int, cells []string)) string {
	return mapCells(text, ",", func(row int, cells []string) []string {
		if row >= 0 {
			change(row, cells)
		}
		return cells
	})
}

func TestChangesToWhatCarriesNoMarkAreLocated(t *testing.T) {
	marked, m := mark(t, plant(1000), Choices{})
	rows, header := lines(marked), func(to string) string { return to + strings.TrimPrefix(marked, plantHeader) }
	fake := lines(strings.ReplaceAll(plant(900), "03-14", "03-13"))
	set := func(row, column int, to string) string {
		return editCells(marked, func(i int, c []string) {
			if i == row {
				c[column] = to
			}
		})
	}
	for name, c := range map[string]struct{ text, want string }{
		"a label":              {set(250, 3, "idle"), "state 200-300 altered"},
		"a code":               {set(999, 4, "192"), "code 900-1000 altered"},
		"one time":             {set(0, 0, "2026-03-14 11:59:59"), "time 0-100 altered"},
		"times an hour on":     {strings.ReplaceAll(marked, " 12:", " 13:"), "time 0-1000 altered"},
		"times reversed":       {editCells(marked, func(i int, c []string) { c[0] = rows[1000-i][:19] }), "time 0-1000 altered"},
		"a unit":               {header("time,x (mg),y (g),state,code\n"), "x (g) 0-1000 renamed"},
		"a unit's case":        {header("time,x (G),y (g),state,code\n"), "x (g) 0-1000 renamed"},
		"one unit dropped":     {header("time,x,y (g),state,code\n"), "x (g) 0-1000 renamed"},
		"a row of units":       {header(plantHeader + "s,mV,mV,-,-\n"), "time 0-1000 renamed; remarks 0-0 altered"},
		"swapped, respelled":   {header("time,y-axis (g),x-axis (g),state,code\n"), "x (g) 0-1000 renamed; y (g) 0-1000 renamed"},
		"a label's name":       {header("time,x (g),y (g),alarm,code\n"), "state 0-1000 renamed"},
		"a second x":           {mapCells(marked, ",", func(i int, c []string) []string { return append(c, map[bool]string{true: "x (g)", false: c[2]}[i < 0]) }), "x (g) #6 0-1000 added"},
		"a column dropped":     {mapCells(marked, ",", func(_ int, c []string) []string { return c[:4] }), "code 0-1000 missing"},
		"a cell too many":      {set(500, 4, "192,9.9"), "remarks 500-500 altered"},
		"a row behind #":       {joined(rows[:301], []string{"# " + fake[1]}, rows[301:]), "remarks 300-300 altered"},
		"a row behind %":       {marked + "%" + fake[1], "remarks 1000-1000 altered"},
		"a cut, and then more": {joined(rows[:151], rows[161:701], []string{strings.Replace(rows[701], "idle", "run", 1)}, rows[702:]), "x (g) 100-190 cut; y (g) 100-190 cut; state 690-790 altered"},
	} {
		if r := check(t, c.text, m); findings(r) != c.want || r.Forged == 0 || r.Excerpt != nil || !strings.HasPrefix(r.Summary, "tampered") {
			t.Errorf("%s: %s: %s", name, r.Summary, findings(r))
		}
	}
	if r := check(t, joined(fake, rows), m); r.Forged == 0 || r.Authentic != 20 {
		t.Errorf("900 false rows above a repeated header: %s: %s", r.Summary, findings(r))
	}
	r, err := Check(t.Context(), save(t, joined(fake, rows)), m, testKey, CheckOptions{Reader: recording.Options{FirstLine: 903}})
	if err != nil || r.Forged == 0 {
		t.Errorf("the same, passed over with --first-line: %+v, %v", r, err)
	}
}

func TestSkippedRowsAreBound(t *testing.T) {
	marked, m, err := tryMark(t, save(t, plant(400)), recording.Options{FirstLine: 12, LastLine: 391}, Choices{})
	if err != nil {
		t.Fatal(err)
	}
	for row, want := range map[int]string{-2: "", 3: "remarks 0-0 altered", 395: "remarks 380-380 altered"} {
		edited := editCells(marked, func(i int, c []string) {
			if i == row {
				c[1] = "9.99999"
			}
		})
		if got := findings(check(t, edited, m)); got != want {
			t.Errorf("row %d: %s", row, got)
		}
	}
}

func TestComments(t *testing.T) {
	rows := lines(plant(300))
	marked, m := mark(t, joined([]string{"# pump four\n"}, rows[:101], []string{"# sensor loose from here\n"}, rows[101:]), Choices{})
	rows = lines(marked)
	for name, c := range map[string]struct{ text, want string }{
		"changed":     {strings.Replace(marked, "four", "five", 1), "remarks 0-0 altered"},
		"one removed": {joined(rows[:102], rows[103:]), "remarks 100-100 altered"},
		"moved":       {joined(rows[:102], rows[103:203], rows[102:103], rows[203:]), "remarks 200-200 altered"},
		"all lost":    {joined(rows[1:102], rows[103:]), ""},
	} {
		if r := check(t, c.text, m); findings(r) != c.want || c.want == "" && !strings.Contains(strings.Join(r.Notes, ""), "has lost comments") {
			t.Errorf("%s: %s %q", name, findings(r), r.Notes)
		}
	}
	many := joined(rows[1:2], slices.Repeat([]string{"# note\n"}, maxRemarks+50), rows[2:])
	marked, m = mark(t, many, Choices{})
	if r := check(t, strings.Replace(marked, "loose", "fixed", 1), m); len(m.Binding.Remarks) != maxRemarks || r.Changes != 1 {
		t.Errorf("with %d remarks: %s", len(m.Binding.Remarks), findings(r))
	}
}

func TestASaveThatKeepsTheValuesPasses(t *testing.T) {
	marked, m := mark(t, plant(500), Choices{})
	for name, text := range map[string]string{
		"ISO times":  editCells(marked, func(_ int, c []string) { c[0] = strings.Replace(c[0], " ", "T", 1) + ".000" }),
		"codes 0.0":  editCells(marked, func(_ int, c []string) { c[4] += ".0" }),
		"quoted":     mapCells(marked, `";"`, func(_ int, c []string) []string { c[0], c[4] = `"`+c[0], c[4]+`"`; return c }),
		"R's names":  strings.Replace(marked, "x (g),y (g)", "x..g.,y..g.", 1),
		"last comma": strings.ReplaceAll(marked, "\n", ",\n"),
	} {
		if r := check(t, text, m); r.Forged != 0 {
			t.Errorf("%s: %s", name, findings(r))
		}
	}
}

func TestNamesThatMeanSomethingElseDiffer(t *testing.T) {
	for _, pair := range [][2]string{{"P_mW", "P_MW"}, {"T 1.5m", "T 15m"}, {"T -5cm", "T 5cm"}, {"x-", "x"}, {"x+", "x-"}, {"rh %", "rh"}} {
		if plain(pair[0]) == plain(pair[1]) {
			t.Errorf("%q passes for %q", pair[1], pair[0])
		}
	}
}

func TestIgnore(t *testing.T) {
	marked, m := mark(t, plant(500), Choices{})
	later := strings.ReplaceAll(marked, " 12:", " 13:")
	for _, c := range []struct {
		text   string
		ignore []string
		want   string
	}{
		{later, []string{"time"}, ""},
		{later, []string{"1"}, ""},
		{later, []string{"state"}, "time 0-500 altered"},
		{later + "# checked\n", []string{"time"}, "remarks 500-500 altered"},
		{later + "# checked\n", []string{"time", Remarks}, ""},
		{strings.Replace(marked, "state", "mode", 1), []string{"mode"}, ""},
		{strings.Replace(marked, "state", "mode", 1), []string{"state"}, ""},
		{mapCells(marked, ",", func(_ int, c []string) []string { return c[:4] }), []string{"code"}, ""},
		{mapCells(marked, ",", func(_ int, c []string) []string { return append(c, "ok") }), []string{"ok"}, ""},
		{editCells(later, func(_ int, c []string) { c[1] = "1" }), []string{"x (g)"}, "time 0-500 altered"},
		{joined(lines(marked)[:500]), []string{"time"}, "x (g) 400-499 cut; y (g) 400-499 cut"},
	} {
		r, err := Check(t.Context(), save(t, c.text), m, testKey, CheckOptions{Ignore: c.ignore})
		if err != nil || findings(r) != c.want || len(r.Uncovered) != len(c.ignore) {
			t.Errorf("ignoring %q: %+v, %v", c.ignore, r, err)
		}
	}
	for _, ignore := range [][]string{{"tim"}, {"2", "3"}} {
		if _, err := Check(t.Context(), save(t, marked), m, testKey, CheckOptions{Ignore: ignore}); err == nil {
			t.Errorf("ignoring %q is accepted", ignore)
		}
	}
}

func chunk(id string, body []byte) []byte {
	return append(binary.LittleEndian.AppendUint32([]byte(id), uint32(len(body))), body...)
}

func wav(rate, bits int, data []byte, more ...[]byte) string {
	le := binary.LittleEndian
	format := le.AppendUint32(le.AppendUint32([]byte{1, 0, 1, 0}, uint32(rate)), uint32(rate*bits/8))
	format = le.AppendUint16(le.AppendUint16(format, uint16(bits/8)), uint16(bits))
	return string(chunk("RIFF", slices.Concat([]byte("WAVE"), chunk("fmt ", format), chunk("data", data), slices.Concat(more...))))
}

func TestWAVHeadersAndChunksAreBound(t *testing.T) {
	var data, wide []byte
	for _, v := range vibration.NewVibration(1, 1000).Take(1000) {
		data = binary.LittleEndian.AppendUint16(data, uint16(int16(8000*v)))
	}
	scale := chunk("LIST", []byte("INFOscale 8g"))
	marked, m := mark(t, wav(8000, 16, data, scale), Choices{})
	data = []byte(marked[44:][:len(data)])
	text := "\n"
	for pair := range slices.Chunk(data, 2) {
		v := int16(binary.LittleEndian.Uint16(pair))
		wide, text = binary.LittleEndian.AppendUint32(wide, uint32(int32(v))), text+strconv.Itoa(int(v))+"\n"
	}
	for name, c := range map[string]struct {
		file    string
		changed bool
	}{
		"as it was":           {wav(8000, 16, data, scale), false},
		"without its LIST":    {wav(8000, 16, data), false},
		"as text":             {text, false},
		"another rate":        {wav(8001, 16, data, scale), true},
		"another bit depth":   {wav(8000, 32, wide, scale), true},
		"a second data chunk": {wav(8000, 16, data, scale, chunk("data", data)), true},
		"a shorter length":    {marked[:40] + "\x10\x00\x00\x00" + marked[44:44+len(data)], true},
		"another LIST":        {wav(8000, 16, data, chunk("LIST", []byte("INFOscale 2g"))), true},
	} {
		if r := check(t, c.file, m); r.Authentic != 10 || (r.Forged > 0) != c.changed {
			t.Errorf("%s: %s %+v", name, r.Summary, r.Spans)
		}
	}
}

func TestGapsAreKeptAndTheRestProtected(t *testing.T) {
	original := editCells(plant(1000), func(i int, c []string) {
		if i%50 == 3 || i > 400 && i < 620 {
			c[1] = []string{"", "NaN", "unavailable"}[i%3]
		}
		if i%90 == 0 {
			c[2] = ""
		}
	})
	marked, m := mark(t, original, Choices{})
	before := lines(original)
	editCells(marked, func(i int, c []string) {
		if was := strings.Split(before[i+1], ",")[1]; (len(was) < 4 || was[0] == 'u') && c[1] != was {
			t.Errorf("the gap %q in row %d became %q", was, i, c[1])
		}
	})
	if r := check(t, marked, m); r.Forged != 0 || r.Channels[0].Gaps != 234 || r.Channels[1].Gaps != 12 {
		t.Errorf("%s: %+v", r.Summary, r.Channels)
	}
	for name, c := range map[string]struct {
		row    int
		change func(cells []string)
	}{
		"a sample":       {700, func(c []string) { c[1] = "5.00000" }},
		"a gap filled":   {500, func(c []string) { c[1] = "0.10000" }},
		"a new gap":      {700, func(c []string) { c[1] = "" }},
		"a gap's reason": {53, func(c []string) { c[1] = "maintenance" }},
	} {
		r := check(t, editCells(marked, func(i int, cells []string) {
			if i == c.row {
				c.change(cells)
			}
		}), m)
		if r.Forged == 0 || slices.ContainsFunc(r.Spans, func(s Span) bool {
			return s.Channel != "x (g)" || s.Kind != Altered || s.FromRow > int64(c.row) || s.ToRow <= int64(c.row) || s.ToRow-s.FromRow > 330
		}) {
			t.Errorf("%s: %s", name, findings(r))
		}
	}
	// The samples keep their order, so only the digests can tell.
	rows := lines(marked)
	moved := editCells(marked, func(i int, c []string) {
		if i == 3 || i == 4 {
			c[1] = strings.Split(rows[8-i], ",")[1]
		}
	})
	if r := check(t, moved, m); r.Changes != 1 || r.Forged != 1 {
		t.Errorf("a gap moved: %s", findings(r))
	}
}

// Whatever single thing is done to a long table, the check fails, and names a span at that row.
func TestNoEditOfALongTablePasses(t *testing.T) {
	marked, m := mark(t, historian(400), Choices{})
	if r := check(t, marked, m); r.Forged != 0 || len(r.Channels) != 2 {
		t.Fatalf("%s: %+v", r.Summary, r.Channels)
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 120 {
		rows := lines(marked)
		at := 2 + rng.IntN(len(rows)-3)
		cells, edit := strings.Split(strings.TrimSpace(rows[at]), ","), rng.IntN(6)
		switch edit {
		case 0:
			cells[0] = map[bool]string{true: "TANK.PH", false: "MIX.SPEED"}[cells[0] == "MIX.SPEED"]
		case 1:
			cells[1] = cells[1][:18] + "1"
		case 2:
			cells[2] = "123.456"
		}
		switch rows[at] = strings.Join(cells, ",") + "\n"; edit {
		case 3:
			rows = slices.Delete(rows, at, at+1)
		case 4:
			rows = slices.Insert(rows, at, "TANK.LEVEL,"+cells[1]+",1.00\n")
		case 5:
			rows[at], rows[at+1] = rows[at+1], rows[at]
		}
		r, row := check(t, joined(rows), m), int64(at-2)
		if r.Forged == 0 || !slices.ContainsFunc(r.Spans, func(s Span) bool { return s.FromRow <= row+2 && row-2 <= s.ToRow && s.ToRow-s.FromRow < 450 }) {
			t.Errorf("edit %d at row %d: %s: %s", edit, row, r.Summary, findings(r))
		}
	}
}

func TestAnExcerptIsPlaced(t *testing.T) {
	marked, m := mark(t, plant(40_000), Choices{})
	rows := lines(marked)
	part := func(from, to int) string { return joined(rows[:1], rows[1+from:1+to]) }
	for _, c := range []struct {
		from, to int
		want     string
	}{
		{17_050, 18_020, "&{50 950 17100 18000 []}"},
		{17_000, 17_100, "&{0 100 17000 17100 []}"},
		{0, 1234, "&{0 1200 0 1200 []}"},
		{39_001, 40_000, "&{99 999 39100 40000 []}"},
	} {
		if r := check(t, part(c.from, c.to), m); fmt.Sprint(r.Excerpt) != c.want || r.Forged == 0 || !strings.Contains(r.Summary, "intact part") {
			t.Errorf("rows %d to %d: %s: %v", c.from, c.to, r.Summary, r.Excerpt)
		}
	}
	for name, text := range map[string]string{
		"other times":   strings.ReplaceAll(part(17_050, 18_020), "03-14", "03-15"),
		"a cut within":  joined(rows[:1], rows[17_051:17_500], rows[17_501:18_021]),
		"a false start": joined(rows[:1], rows[1:201], rows[17_051:18_021]),
		"another unit":  strings.Replace(part(17_050, 18_020), "(g)", "(mg)", 1),
	} {
		if r := check(t, text, m); r.Excerpt != nil || r.Forged == 0 {
			t.Errorf("%s: %s", name, r.Summary)
		}
	}

	marked, m = mark(t, historian(2000), Choices{})
	rows = lines(marked)
	r := check(t, joined(rows[1:2], rows[2+1500:2+2700]), m)
	if e := r.Excerpt; e == nil || e.MarkedFromRow-e.FromRow != 1500 || e.ToRow-e.FromRow < 700 {
		t.Errorf("of a long table: %s: %s", r.Summary, findings(r))
	}
}

func TestMarksKeepToFloorAndCeiling(t *testing.T) {
	samples := vibration.NewVibration(1, 1000).Take(3000)
	for i, v := range samples {
		samples[i] = math.Round(10*min(max(50+120*math.Sin(float64(i)/150)+30*v, 0), 100)) / 10
	}
	if marked, _ := markSamples(t, samples, Choices{}); slices.Min(marked) != 0 || slices.Max(marked) != 100 {
		t.Errorf("the marked values reach from %v to %v", slices.Min(marked), slices.Max(marked))
	}
}
