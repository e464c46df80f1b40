package recording

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func save(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "recording")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// The two signals of every generated table.
var (
	wantX = []float64{0.125, -1.5, 2.25, 0.75, -0.375, 1.125, 3.5, -2.625, 0.25, 1.875, -0.5, 2.75}
	wantY = []float64{1234.5, 980.25, 1001.5, 1100.75, 999.5, 1020.25, 1300.5, 900.75, 1010.5, 1234.25, 950.5, 1005.75}
)

// lines spells the table: %[1]v is the row, %[2]v its time at 4 Hz, %[3]v and %[4]v the signals.
func lines(format string) string {
	var b strings.Builder
	for i := range wantX {
		text := fmt.Sprintf(format+"\x00%[1]v%[2]v%[3]v%[4]v", i, float64(i)/4, wantX[i], wantY[i])
		text, _, _ = strings.Cut(text, "\x00")
		b.WriteString(text)
	}
	return b.String()
}

func commas(text string) string { return strings.ReplaceAll(text, ".", ",") }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var plainTable = "time,x,y\n" + lines("%[2]v,%[3]v,%[4]v\n")

var textForms = []struct {
	name, text string
	opts       Options
	names      string // default "x y"
	rate       float64
}{
	{name: "plain", text: plainTable, rate: 4},
	{name: "byte-order mark", text: "\ufeff" + plainTable, rate: 4},
	{name: "CRLF", text: strings.ReplaceAll(plainTable, "\n", "\r\n"), rate: 4},
	{name: "CR", text: strings.ReplaceAll(plainTable, "\n", "\r"), rate: 4},
	{name: "CR CR LF", text: strings.ReplaceAll(plainTable, "\n", "\r\r\n"), rate: 4},
	{name: "no last line end", text: strings.TrimSpace(plainTable), rate: 4},
	{name: "blank lines and bare separators", text: strings.Replace(plainTable, "\n0.5,", "\n  \n\n0.5,", 1) + ",,\n,,\n\x1a", rate: 4},
	{name: "UTF-16", text: must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plainTable)), rate: 4},
	{name: "UTF-16 without a mark", text: must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(plainTable)), rate: 4},
	{name: "windows-1252", text: "\xb5;\xb0C\n" + lines("%[3]v;%[4]v\n"), names: "µ °C"},
	{name: "named code page", text: must(charmap.Windows1251.NewEncoder().String("время;ток;сила\n")) + lines("%[2]v;%[3]v;%[4]v\n"), opts: Options{Encoding: "cp1251"}, names: "ток сила", rate: 4},
	{name: "decimal comma", text: "Zeit [s];x;y\n" + commas(lines("%[2]v;%[3]v;%[4]v\n")), rate: 4},
	{name: "quoted decimal comma", text: "x,y\n" + strings.ReplaceAll(commas(lines("\"%[3]v\";\"%[4]v\"\n")), ";", ",")},
	{name: "spaces and decimal comma", text: "x y\n" + commas(lines("%[3]v %[4]v\n"))},
	{name: "thousands", text: "x;y\n" + strings.ReplaceAll(commas(lines("%[3]v;%[4]v\n")), ";1", ";1.")},
	{name: "quoted thousands", text: "x,y\n" + strings.ReplaceAll(lines("%[3]v,\"%[4]v\"\n"), "\"1", "\"1,")},
	{name: "thousands with a space", text: "x\ty\n" + strings.ReplaceAll(lines("%[3]v\t%[4]v\n"), "\t1", "\t1 ")},
	{name: "typographic minus", text: strings.ReplaceAll(plainTable, "-", "\u2212"), rate: 4},
	{name: "units in the cells", text: "t,x,y\n" + lines("%[2]v ms,%[3]v V,%[4]v°C\n"), rate: 4000},
	{name: "unused space", text: plainTable + strings.Repeat("\x00", 500), rate: 4},
	{name: "ruled header", text: "| x | y |\n|---|---|\n" + lines("| %[3]v | %[4]v |\n")},
	{name: "parts of a date", text: "year,day,minute,x,y,class\n" + strings.ReplaceAll(lines("2024,7,%[1]v,%[3]v,%[4]v,%[1]v%[1]v\n"), ",7,11,", ",8,0,")},
	{name: "row names", text: "\"x\" \"y\"\n" + lines("\"%[1]v\" %[3]v %[4]v\n")},
	{name: "semicolon comments", text: ";SampleRate, 50,Hz\n;Columns, x, y\n" + lines("%[3]v,%[4]v\n") + ";shutdown\n", rate: 50},
	{name: "semicolon line ends", text: "x,y\n" + lines("%[3]v,%[4]v;\n")},
	{name: "single quotes", text: "'Elapsed','x','y'\n" + lines("'0:%02[1]d.000',%[3]v,%[4]v\n"), rate: 1},
	{name: "padded signs", text: "x,y\n" + strings.ReplaceAll(lines("%+[3]g,+ %[4]v\n"), "-", "-  ")},
	{name: "rate in JSON", text: "# {\"device\": \"a\", \"sampling rate\": 1000, \"bits\": 10}\nx\ty\n" + lines("%[3]v\t%[4]v\n"), rate: 1000},
	{name: "pipes", text: "x | y\n" + lines("%[3]v | %[4]v\n")},
	{name: "aligned", text: "#  Time (ms)   x (V)   y (V)\n" + lines("%10.2[2]f %+12.4[3]e %10.3[4]f\n"), names: "x (V) y (V)", rate: 4000},
	{name: "Fortran", text: strings.ReplaceAll(lines("  %.5[3]E  %.5[4]E\n"), "E", "D"), names: "column 1 column 2"},
	{name: "no header", text: lines("%[2]v,%[3]v,%[4]v\n"), names: "column 2 column 3", rate: 4},
	{name: "numbered header", text: ",0,1\n" + lines("%[1]v,%[3]v,%[4]v\n"), names: "0 1"},
	{name: "declared separator", text: "sep=:\nx:y\n" + lines("%[3]v:%[4]v\n")},
	{name: "title", text: "Pump 7 report,,\n,,\n" + plainTable, rate: 4},
	{name: "code fence", text: "```csv\n" + plainTable + "```\n", rate: 4},
	{name: "footer", text: plainTable + "End of data\n", rate: 4},
	{name: "unit row", text: "Time,x,y\nms,V,m/s\n" + lines("%[2]v,%[3]v,%[4]v\n"), rate: 4000},
	{name: "group row", text: "Details,Values,\n" + plainTable, rate: 4},
	{name: "names, units, statistics", text: "\"logger\",\"7\"\nRECORD,x,y\nRN,Volts,degC\n,Smp,Avg\n" + lines("%[1]v,%[3]v,%[4]v\n")},
	{name: "rate in a comment", text: "# Sampling Rate (Hz):= 250.00\n# x,y\n" + lines("%[3]v,%[4]v\n"), rate: 250},
	{name: "rate beside its key", text: "Sample rate,2.5 kHz\nx,y\n" + lines("%[3]v,%[4]v\n"), rate: 2500},
	{name: "rate just above the data", text: "Sample rate,50\n" + lines("%[3]v,%[4]v\n"), names: "column 1 column 2", rate: 50},
	{name: "interval below its key", text: "n,x,y,Interval (ms)\n,V,V,20\n" + lines("%[1]v,%[3]v,%[4]v\n"), rate: 50},
	{name: "numbers in the preamble", text: "Channels\t2\t\nGain\t10\t10\nindex\tx\ty\n" + lines("%[1]v\t%[3]v\t%[4]v\n")},
	{name: "long preamble", text: strings.Repeat("Setting 5: 17\n", 40) + plainTable, rate: 4},
	{name: "settings beside the data", text: "Source,CH1,,0.125,1234.5\nGain,10,,-1.5,980.25\n" + strings.SplitN(lines(",,,%[3]v,%[4]v\n"), "\n", 3)[2], names: "column 4 column 5"},
	{name: "ISO times", text: "when,x,y\n" + lines("2024-05-06T07:08:%02[1]d.500+02:00,%[3]v,%[4]v\n"), rate: 1},
	{name: "date and clock", text: "Date;Time;x;y\n" + lines("06.05.2024;7:%02[1]d:00 PM;%[3]v;%[4]v\n"), rate: 0.01666667},
	{name: "spaces, date and clock", text: lines("2024-05-06 07:08:%02[1]d %[3]v %[4]v\n"), names: "column 3 column 4", rate: 1},
	{name: "month name", text: "t,x,y\n" + lines("\"Mon, 6 May 2024 07:08:%02[1]d GMT\",%[3]v,%[4]v\n"), rate: 1},
	{name: "epoch milliseconds", text: "stamp,x,y\n" + lines("17000000%02[1]d000,%[3]v,%[4]v\n"), rate: 1},
	{name: "time last", text: "x,y,time_us\n" + lines("%[3]v,%[4]v,%[1]v0\n"), rate: 1e5},
	{name: "time of unknown unit", text: "time,x,y\n" + lines("%[1]v0,%[3]v,%[4]v\n")},
	{name: "time of given unit", text: "time,x,y\n" + lines("%[1]v0,%[3]v,%[4]v\n"), opts: Options{TimeUnit: "ms"}, rate: 100},
	{name: "labels and remarks", text: "id,x,y,fault,remark\n" + lines("pump 7,%[3]v,%[4]v,0,\"one, \"\"two\"\"\nthree\"\n")},
	{name: "same names", text: "x,x\n" + lines("%[3]v,%[4]v\n"), names: "x x #2"},
	{name: "chosen columns", text: "x,gps,y\n" + strings.Replace(lines("%[3]v,,%[4]v\n"), ",,", ",5.5,", 1), opts: Options{Columns: []string{"X", "3"}, Rate: 9}, rate: 9},
	{name: "chosen lines", text: "1,2\nx,y\n" + lines("%[3]v,%[4]v\n") + "7,8\n", opts: Options{FirstLine: 3, LastLine: 14}},
}

func TestTextForms(t *testing.T) {
	for _, form := range textForms {
		t.Run(form.name, func(t *testing.T) {
			rec, err := Load(save(t, form.text), form.opts)
			if err != nil {
				t.Fatal(err)
			}
			var names []string
			for _, c := range rec.Channels {
				names = append(names, c.Name)
			}
			if form.names == "" {
				form.names = "x y"
			}
			if got := strings.Join(names, " "); got != form.names {
				t.Fatalf("channels %q, want %q", got, form.names)
			}
			if !slices.Equal(rec.Channels[0].Samples, wantX) || !slices.Equal(rec.Channels[1].Samples, wantY) {
				t.Errorf("read %v and %v", rec.Channels[0].Samples, rec.Channels[1].Samples)
			}
			if math.Abs(rec.Rate-form.rate) > 1e-6*form.rate {
				t.Errorf("rate %v, want %v", rec.Rate, form.rate)
			}
		})
	}
}

func TestOneColumn(t *testing.T) {
	for text, want := range map[string][]float64{
		"value\n1,5\n2,25\n3,5\n":        {1.5, 2.25, 3.5},
		"1,5\n-0,25\n3,5\n":              {1.5, -0.25, 3.5},
		"1,5\n2\n3,5\n":                  {1.5, 2, 3.5},
		"0,512\n1,498\n2,505\n":          {512, 498, 505},
		"n,adc\n0,512\n1,498\n2,505\n":   {512, 498, 505},
		"Accel 1\n(g)\n.5\n-.25\n":       {0.5, -0.25},
		"1\n2\n3\n4\n5\n6\n7\n8\n9\n":    {1, 2, 3, 4, 5, 6, 7, 8, 9},
		"switch\n0\n1\n1\n":              {0, 1, 1},
		"value\n1,234.5\n987.5\n1,002.5": {1234.5, 987.5, 1002.5},
		"Power, kW\n1,5\n2\n3,25\n":      {1.5, 2, 3.25},
	} {
		rec, err := Load(save(t, text), Options{})
		if err != nil || len(rec.Channels) != 1 || !slices.Equal(rec.Channels[0].Samples, want) {
			t.Errorf("%q: got %+v, %v; want %v", text, rec, err, want)
		}
	}
}

func TestBadTextNamesLineAndCause(t *testing.T) {
	later := func(cell string) string { return strings.Replace(plainTable, "-0.375", cell, 1) }
	for _, c := range []struct{ text, want string }{
		{"", "the file is empty"},
		{"\n \n", "every line is blank"},
		{"time,x\n", "no data rows"},
		{"time,x1\n", "no data rows"},
		{"a,b\nc1,d2\ne3,f4\n", "no column of numbers"},
		{later("(0.375)"), "leading minus"},
		{later("-0,375"), "line 6 has a number in column 4"},
		{"value\nabc\n1.5\n2.5\n3\n", "line 2"},
		{"x,y\n(1.5),2\n(2.5),3\n(0.5),2\n", "line 2, column 1"},
		{plainTable + "Total,7.6,12736\n", "--last-line 13"},
		{"name,x\na,1.5\nb,2.5\nTotal,4\n", "line 4, \"Total\", looks like a summary"},
		{"x;y\n1,5;2,5\n1.5;2,5\n3,5;1,5\n", "line 3, column 1 (x): \"1.5\" is not a number with the decimal mark"},
		{"x;y\n1,234;5\n2,345;7\n", "could mark decimals or thousands"},
		{"7,5\n3,25\n9,5\n", "could be one number or two columns"},
		{"PK\x03\x04", "save the sheet as CSV"},
		{"\x01\x00\x00\x00\x02\x00\x00\x07", "binary"},
		{strings.Repeat("1.5,", 300_000), "line 1 is longer"},
		{strings.Repeat("1.5,", 5000), "more than 4096 columns"},
	} {
		if _, err := Load(save(t, c.text), Options{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.70q: got %v, want %q", c.text, err, c.want)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]Options{
		"positive":         {Rate: math.NaN()},
		"unknown format":   {Format: "hdf5"},
		"separator must":   {Separator: "::"},
		"decimal mark":     {Decimal: "x"},
		"unknown encoding": {Encoding: "klingon"},
		"time unit":        {TimeUnit: "fortnight"},
		"no column \"z\"":  {Columns: []string{"z"}},
		"no data rows":     {FirstLine: 99},
		"not a WAV":        {Format: "wav"},
		"numbered from 1":  {FirstLine: 5, LastLine: 2},
	} {
		if _, err := Load(save(t, plainTable), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", opts, err, want)
		}
	}
}

func TestRateFromUnevenTimes(t *testing.T) {
	for name, c := range map[string]struct {
		time func(i int) string
		want float64
	}{
		"gaps":             {func(i int) string { return fmt.Sprint(float64(i+i/20*7) / 10) }, 10},
		"many dropouts":    {func(i int) string { return fmt.Sprintf("%.6f", float64(i+i/4)/100+float64(i*i%7)/1e6) }, 100},
		"lost seconds":     {func(i int) string { return fmt.Sprint(1718600000 + i + (i/100*30 + min(i%100, 30))) }, 1},
		"coarse stamps":    {func(i int) string { return fmt.Sprintf("%.3f", float64(i)/750) }, 750},
		"repeated stamps":  {func(i int) string { return fmt.Sprintf("10:%02d:%02d", i/10/60, i/10%60) }, 10},
		"over midnight":    {func(i int) string { return fmt.Sprintf("%02d:%02d:00", (23+i/60)%24, i%60) }, 1.0 / 60},
		"newest first":     {func(i int) string { return fmt.Sprint(float64(5000-i) / 8) }, 8},
		"spreadsheet days": {func(i int) string { return fmt.Sprintf("%.10f", 45000.5+float64(i)/43200) }, 0.5},
		"month first":      {func(i int) string { return fmt.Sprintf("3/%d/2024 %d:%02d", 1+i/1440, i/60%24, i%60) }, 1.0 / 60},
	} {
		text := "time,x\n"
		for i := range 2000 {
			text += fmt.Sprintf("%s,%d.5\n", c.time(i), i*i%7)
		}
		rec, err := Load(save(t, text), Options{})
		if err != nil || len(rec.Channels) != 1 || math.Abs(rec.Rate/c.want-1) > 0.01 {
			t.Errorf("%s: %v; want one channel at %v Hz", name, err, c.want)
			if err == nil {
				t.Logf("got %d at %v Hz", len(rec.Channels), rec.Rate)
			}
		}
	}
}

func TestRisingSignalsAreNotTime(t *testing.T) {
	text := "T,Position (mm),level\n"
	for i := range 50 {
		text += fmt.Sprintf("%.2f,%.1f,%d\n", 20+math.Sqrt(float64(i)), float64(i)/2, 100+3*i)
	}
	rec, err := Load(save(t, text), Options{})
	if err != nil || len(rec.Channels) != 3 || rec.Rate != 0 {
		t.Errorf("got %+v, %v", rec, err)
	}
}

func TestStandardInput(t *testing.T) {
	rec, err := Load("-", Options{Stdin: strings.NewReader(plainTable)})
	if err != nil || !slices.Equal(rec.Channels[0].Samples, wantX) {
		t.Errorf("got %+v, %v", rec, err)
	}
}
