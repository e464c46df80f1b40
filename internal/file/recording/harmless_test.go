package recording

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"
)

// content lists what Walk gives, with a star for each sample of a signal.
func content(tb testing.TB, f *File) (lines []string) {
	tb.Helper()
	err := f.Walk(tb.Context(), func(_ int64, cells []Cell) error {
		var line []byte
		for _, c := range cells {
			if c.Sample && f.Columns[c.Column].Role == Signal {
				line = append(line, '*')
			} else {
				line = c.Append(line)
			}
		}
		lines = append(lines, string(line))
		return nil
	}, func(a Aside) error {
		lines = append(lines, fmt.Sprintf("%s %d %s", a.Kind, a.Row, a.Data))
		return nil
	})
	if err != nil {
		tb.Fatal(err)
	}
	return lines
}

// checkRewrite moves every sample, a whole channel at a time and the last one first.
func checkRewrite(t *testing.T, text string) (copied string) {
	t.Helper()
	f := surveyed(t, save(t, text), Options{})
	signals, samples := f.Signals(), samplesOf(t, f)
	var out bytes.Buffer
	w := must(f.Rewrite(&out, signals))
	for i, c := range slices.Backward(signals) {
		for j := range samples[i] {
			samples[i][j] += float64(j%5) * c.Step()
		}
		c.Resolution.Round(samples[i])
		if err := w.Write(i, samples[i]); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Finish(); err != nil {
		t.Fatal(err)
	}
	g := surveyed(t, save(t, out.String()), Options{Choices: &f.Choices, Lenient: true})
	if got := samplesOf(t, g); !slices.EqualFunc(got, samples, slices.Equal) {
		t.Errorf("wrote %v\nread %v", samples, got)
	}
	if before, after := content(t, f), content(t, g); !slices.Equal(before, after) {
		t.Errorf("more than the samples changed:\n%.300q\n%.300q", before, after)
	}
	return out.String()
}

func TestRewriteChangesOnlySamples(t *testing.T) {
	letters := strings.NewReplacer(strings.Split("0,,1,,2,,3,,4,,5,,6,,7,,8,,9,", ",")...)
	for _, c := range layouts {
		t.Run(c.name, func(t *testing.T) {
			if copied := checkRewrite(t, c.text); copied == c.text || letters.Replace(copied) != letters.Replace(c.text) {
				t.Errorf("the copy is the same, or differs in more than digits:\n%.400s", copied)
			}
		})
	}
}

func TestChannelsMayRunFarAhead(t *testing.T) {
	qs := newQueues(2)
	defer qs.Close()
	qs.block = 7
	next := 0.0
	for i := range 100 {
		if err := qs.push(1, []float64{float64(3 * i), float64(3*i + 1), float64(3*i + 2)}); err != nil {
			t.Fatal(err)
		}
		for range i%2 + 200*(i/99) {
			if v, ok, err := qs.pop(1); err != nil || !ok || v != next {
				t.Fatalf("got %v, %v, %v; want %v", v, ok, err, next)
			}
			next++
		}
	}
	if _, ok, _ := qs.pop(0); ok || qs.length != 50 || qs.overflow == nil || len(qs.channels[1].back) > 7 {
		t.Errorf("%d samples are left, and the overflow is %v", qs.length, qs.overflow)
	}
}

func TestRewriteWantsEverySample(t *testing.T) {
	for _, n := range []int{len(wantX) - 1, len(wantX) + 1} {
		f := surveyed(t, save(t, plainTable), Options{})
		w := must(f.Rewrite(io.Discard, f.Signals()[:1]))
		if err := w.Write(0, make([]float64, n)); err != nil || w.Finish() == nil {
			t.Errorf("%d samples for %d rows were taken: %v", n, f.Rows, err)
		}
	}
}

var plainLayout = "time,x,y\n" + holed("$t,$x,$y\n", "$t,,$y\n")

func workbookFile(edit func(*excelize.File)) string {
	book := excelize.NewFile()
	_ = book.SetCellStr("Sheet1", "A1", "Read me")
	_, _ = book.NewSheet("Data")
	_ = book.SetSheetRow("Data", "A1", &[]string{"time", "x", "y"})
	for i := range layoutRows {
		row := []any{layoutStart.Add(time.Duration(i) * time.Minute), waveX(i), fmt.Sprintf("%.1f", waveY(i))}
		if i >= 50 && i < 53 {
			row[1] = nil
		}
		_ = book.SetSheetRow("Data", fmt.Sprint("A", i+2), &row)
	}
	edit(book)
	return must(book.WriteToBuffer()).String()
}

func parquetFile() string {
	type reading struct {
		Time int64    `parquet:"time,timestamp(millisecond:local)"`
		X    *float64 `parquet:"x,optional,zstd"`
		Y    float64  `parquet:"y,dict"`
	}
	var out bytes.Buffer
	w := parquet.NewGenericWriter[reading](&out, parquet.MaxRowsPerRowGroup(70))
	for i := range layoutRows {
		r := reading{Time: layoutStart.Add(time.Duration(i) * time.Minute).UnixMilli(), Y: waveY(i)}
		if i < 50 || i >= 53 {
			r.X = new(waveX(i))
		}
		must(w.Write([]reading{r}))
	}
	_ = w.Close()
	return out.String()
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(io.WriteString(w, text))
	_ = w.Close()
	return out.String()
}

func TestFormatsAgree(t *testing.T) {
	rows := func(f *File) []string {
		return slices.DeleteFunc(content(t, f), func(line string) bool { return line[0] != 't' })
	}
	plain := surveyed(t, save(t, plainLayout), Options{})
	for name, text := range map[string]string{
		"gzip": gzipped(plainLayout), "xlsx": workbookFile(func(*excelize.File) {}), "parquet": parquetFile(),
		"jsonl": holed(`{"time":"${2006-01-02T15:04:05}","x":${x}0,"y":$y}`+"\n", `{"time":"$t","x":null,"y":$y}`+"\n"),
	} {
		t.Run(name, func(t *testing.T) {
			f := surveyed(t, save(t, text), Options{})
			if !slices.EqualFunc(samplesOf(t, f), samplesOf(t, plain), slices.Equal) || !slices.Equal(rows(f), rows(plain)) || len(rows(f)) != layoutRows || f.Rate != plain.Rate {
				t.Errorf("read %v at %v Hz\n%.200q", samplesOf(t, f), f.Rate, content(t, f))
			}
			if copied := checkRewrite(t, text); copied[:2] != text[:2] {
				t.Errorf("the copy starts with %.4q", copied)
			}
			if _, err := Load(save(t, text[:len(text)-5]), Options{}); err == nil && name != "jsonl" {
				t.Error("a file that was cut short is read")
			}
		})
	}
}

func TestWorkbookKeepsFormulasAndTypes(t *testing.T) {
	copied := checkRewrite(t, workbookFile(func(book *excelize.File) {
		for i := range layoutRows {
			cell := fmt.Sprint("D", i+2)
			_ = book.SetCellFloat("Data", cell, 2*waveY(i), -1, 64)
			_ = book.SetCellFormula("Data", cell, fmt.Sprint("2*C", i+2))
		}
	}))
	book := must(excelize.OpenReader(strings.NewReader(copied)))
	if formula, kind := must(book.GetCellFormula("Data", "D5")), must(book.GetCellType("Data", "C5")); formula != "2*C5" || kind != excelize.CellTypeSharedString {
		t.Errorf("the formula is %q, and the text has the type %v", formula, kind)
	}
}

func TestWalkShowsEveryChange(t *testing.T) {
	text := "Pump 7\ntime,x,y,note\nTS,V,V,\n" + rowsOf("$t,$x,$y,ok\n") + "# end\n"
	swap := func(from, to string) [2]string { return [2]string{text, strings.Replace(text, from, to, 1)} }
	sound := wav(wavPCM, 2, 16, false, strings.Repeat("\x01\x80\x02\x81", 20))
	swapWAV := func(from, to string) [2]string { return [2]string{sound, strings.Replace(sound, from, to, 1)} }
	edited := func(edit func(*excelize.File)) [2]string {
		return [2]string{workbookFile(func(*excelize.File) {}), workbookFile(edit)}
	}
	keyed := rowsOf(`{"t":$ns,"x":$x}` + "\n")
	for name, files := range map[string][2]string{
		"title": swap("Pump 7", "Pump 8"), "unit": swap("TS,V", "TS,mV"), "comment": swap("# end", "# 1,2,3"), "word": swap("ok", "OK"),
		"time": swap("23:05:00", "23:05:01"), "zone": swap("23:05:00", "23:05:00Z"), "extra cell": swap("ok\n", "ok,7\n"),
		"columns swapped below a header": {"x,y\n" + rowsOf("$x,$y\n"), "x,y\n" + rowsFrom(0, 9, "$x,$y\n") + "y,x\n" + rowsFrom(9, layoutRows, "$y,$x\n")},
		"after an offset":                {strings.Replace(text, "23:05:00", "23:05:00+01:00", 1), strings.Replace(text, "23:05:00", "23:05:00+01:00 or so", 1)},
		"a nanosecond":                   {keyed, strings.Replace(keyed, "000,", "001,", 1)},
		"a repeated key":                 {keyed, strings.Replace(keyed, "}", `,"x":5}`, 1)},
		"a late key":                     {strings.Repeat(keyed, 20), strings.Repeat(keyed, 19) + strings.Replace(keyed, "}", `,"y":5}`, 1)},
		"second data chunk":              {sound, sound + chunk("data", "abcd")},
		"WAV rate":                       swapWAV("\x40\x1f", "\x41\x1f"), "WAV chunk": swapWAV("INFO", "INFA"),
		"WAV length":  {sound[:len(sound)-12], strings.Replace(sound[:len(sound)-12], "data\x50", "data\x20", 1)},
		"other sheet": edited(func(book *excelize.File) { _ = book.SetCellStr("Sheet1", "A1", "Read this") }),
		"hidden row":  edited(func(book *excelize.File) { _ = book.SetRowVisible("Data", 9, false) }),
	} {
		a, b := surveyed(t, save(t, files[0]), Options{Lenient: true}), surveyed(t, save(t, files[1]), Options{Lenient: true})
		if slices.Equal(content(t, a), content(t, b)) {
			t.Errorf("%s: the change does not show", name)
		}
	}
}

// The digests in parameter files are of these bytes.
func TestCellFormNeverChanges(t *testing.T) {
	for text, want := range map[string]string{
		"NaN": "2d", "1.50": "663ff8000000000000", "-0": "660000000000000000", "9007199254740993": "690020000000000001", "TRUE": "770474727565",
		"1970-01-01 00:00:01.5": "7400000000000000011dcd650000", "1970-01-01T01:00:01+01:00": "7a00000000000000010000000000", "00:01 CET": "74000000000000003c0000000003434554",
	} {
		var c Cell
		if c.setText([]byte(text), '.', clockReader{}); fmt.Sprintf("%x", c.Append(nil)) != want {
			t.Errorf("%s is %x, want %s", text, c.Append(nil), want)
		}
	}
}

func TestTimed(t *testing.T) {
	for name, c := range map[string]struct {
		text  string
		zoned bool
	}{
		"InfluxDB 1":    {"name,time,v_x\n" + rowsOf("env,$ns,$x\n"), true},
		"InfluxDB 2":    {influxHead + influxTable(0, "$y", "v_x", "other") + influxTable(1, "$x", "v_x", "pump"), true},
		"its one field": {influxHead + influxTable(0, "$x", "v_x", "pump"), true},
		"long":          {"Tag,Time,Value\n" + rowsOf("fan/v/x,$t,$y\npump/v/x,$t,$x\n"), false},
		"JSON":          {rowsOf(`{"ts":$ms,"v":{"x":$x}}` + "\n"), true},
		"line protocol": {rowsOf("m,id=pump v.x=$x $ns\nm,id=fan v.x=$y $ns\n"), true},
		"offset":        {"time,v.x\n" + rowsOf("${2006-01-02T15:04:05}+00:00,$x\n"), true},
		"UTC heading":   {"time (UTC),v.x\n" + rowsOf("$t,$x\n"), true},
		"two columns":   {"Date;Time;v.x\n" + rowsOf("${02.01.2006;15:04:05};$x\n"), false},
		"compact":       {"date,time,v.x\n" + rowsOf("${20060102,150405},$x\n"), false},
	} {
		f := surveyed(t, save(t, c.text), Options{})
		column, err := f.FindChannel("v.x", "pump")
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		i := 0
		err = f.Timed(t.Context(), []int{column}, func(s Sample) error {
			if want := layoutStart.Add(time.Duration(i) * time.Minute); s.Value != waveX(i) || s.Time != want.UnixNano() || !s.Dated || s.Zoned != c.zoned {
				return fmt.Errorf("sample %d is %+v", i, s)
			}
			i++
			return nil
		})
		if err != nil || i != layoutRows {
			t.Errorf("%s: %d samples: %v", name, i, err)
		}
	}
}

func TestOverrides(t *testing.T) {
	long, coded := "Tag,Time,Value\n"+rowsOf("x,$t,$x\ny,$t,$y\n"), "time,x,lat\n"+holed("$t,$x,$y\n", "$t,-9999,$y\n")
	for _, c := range []struct {
		text string
		opts Options
		want string
	}{
		{long, Options{Series: []string{"none"}}, "Value 240"},
		{long, Options{Columns: []string{"y"}}, "y 120"},
		{long, Options{Columns: []string{"Value"}}, "x 120 y 120"},
		{long, Options{Released: true, Lenient: true}, "Value 240"},
		{coded, Options{Columns: []string{"lat", "x"}}, "x 117 lat 120"},
		{coded, Options{Missing: []string{"none"}}, "x 120"},
		{coded, Options{Missing: []string{"-9999", "20"}}, "x 115"},
		{coded, Options{Choices: &Choices{}}, "x 120"},
		{coded, Options{Released: true, Lenient: true}, "x 120 lat 120"},
		{"0,1,2\n" + rowsOf("$X,$X,$X\n"), Options{Released: true, Lenient: true}, "column 1 121 column 2 121 column 3 121"},
	} {
		var got []string
		for _, s := range surveyed(t, save(t, c.text), c.opts).Signals() {
			got = append(got, fmt.Sprint(s.Name, " ", s.Count))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%+v: got %q, want %q", c.opts, got, c.want)
		}
	}
}

func TestWAVOfWrongLength(t *testing.T) {
	whole := wav(wavPCM, 2, 16, false, strings.Repeat("\x01\x80\x02\x81", 20))
	bare := whole[:len(whole)-12]
	for name, c := range map[string]struct {
		file      string
		rows, old int64
	}{
		"stale":     {strings.Replace(bare, "data\x50", "data\x20", 1), 20, 8},
		"cut short": {bare[:len(bare)-5], 18, 18},
		"tagged":    {bare + "TAG" + strings.Repeat("\x01", 125), 20, 20},
		"padded":    {bare + strings.Repeat("\x00", 64), 20, 20},
	} {
		now, then := surveyed(t, save(t, c.file), Options{}), surveyed(t, save(t, c.file), Options{Released: true, Lenient: true})
		if now.Rows != c.rows || then.Rows != c.old {
			t.Errorf("%s: %d rows, and %d by the old rules", name, now.Rows, then.Rows)
		}
	}
}

func TestBinaryGaps(t *testing.T) {
	for _, file := range []string{
		arrowFile(false, strings.Replace(arrowRows, "-2", "null", 1)),
		wav(wavFloat, 4, 32, false, pack([]float32{1, 2, float32(math.NaN()), 4, float32(math.Inf(1)), 6, 7, 8})),
	} {
		if x := surveyed(t, save(t, file), Options{}).Signals()[0]; x.Gaps != 2 {
			t.Errorf("%d gaps", x.Gaps)
		}
		checkRewrite(t, file)
	}
}

func FuzzLayouts(f *testing.F) {
	for _, c := range layouts {
		f.Add([]byte(c.text[:min(len(c.text), 500)]))
	}
	f.Add([]byte("time,lat\n2024-06-17 23:00,52.5\n2024-06-17 23:01,52.25\n"))
	f.Add([]byte("[ 0.000] 1.5,2\n[ 0.500] 2.5,3\n[ 0.250] 1.5,7\n"))
	f.Fuzz(checkRoundTrip)
}
