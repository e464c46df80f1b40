package recording

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func surveyed(tb testing.TB, path string, opts Options) *File {
	tb.Helper()
	f, err := Open(tb.Context(), path, opts)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = f.Close() })
	if err := f.Survey(tb.Context()); err != nil {
		tb.Fatal(err)
	}
	return f
}

func TestAwkwardFiles(t *testing.T) {
	var expected map[string]struct {
		Rows        int64
		Rate, First float64
		Channels    []*string
	}
	if err := json.Unmarshal(must(os.ReadFile("testdata/awkward/expected.json")), &expected); err != nil {
		t.Fatal(err)
	}
	for name, want := range expected {
		t.Run(name, func(t *testing.T) {
			f := surveyed(t, filepath.Join("testdata/awkward", name), Options{})
			signals := f.Signals()
			same := slices.EqualFunc(signals, want.Channels, func(c Column, name *string) bool { return name == nil && !c.Named || name != nil && c.Name == *name })
			if !same || f.Rows != want.Rows || signals[0].First != want.First || math.Abs(f.Rate-want.Rate) > 1e-4*want.Rate {
				t.Errorf("%d rows of %s at %v Hz, first %v", f.Rows, listNames(signals), f.Rate, signals[0].First)
			}
		})
	}
}

const layoutRows = 120

var layoutStart = time.Date(2024, 6, 17, 23, 0, 0, 0, time.UTC)

// waveX and waveY are the signals of the generated layouts, which have a row a minute.
func waveX(i int) float64 { return math.Round(2000+300*math.Sin(float64(i*i%97))) / 100 }
func waveY(i int) float64 { return math.Round(9500+900*math.Cos(float64(i*i%89))) / 10 }

// rowsOf spells the rows. In braces stand i, x, y, Unix time (s, ms, ns), or a layout for the time.
func rowsOf(template string) string { return rowsFrom(0, layoutRows, template) }

func rowsFrom(from, to int, template string) string {
	var b strings.Builder
	for i := from; i < to; i++ {
		at := layoutStart.Add(time.Duration(i) * time.Minute)
		b.WriteString(os.Expand(template, func(key string) string {
			switch key {
			case "i":
				return fmt.Sprint(i)
			case "x":
				return fmt.Sprintf("%.2f", waveX(i))
			case "y":
				return fmt.Sprintf("%.1f", waveY(i))
			case "X":
				return fmt.Sprintf("%.0f", waveX(i)*100)
			case "Y":
				return fmt.Sprintf("%.0f", waveY(i)*10)
			case "power":
				return map[bool]string{false: fmt.Sprintf("%.1f W", waveY(i)), true: fmt.Sprintf("%.4f kW", waveY(i)/1000)}[waveY(i) >= 1000]
			case "code":
				return []string{"192", "192", "0", "64", "192", "28"}[i*i%11%6]
			case "total":
				return fmt.Sprintf("%.1f", 5000+float64(i*7+i*i%7)/10)
			case "daily":
				return fmt.Sprintf("%.1f", float64(i%40*5+i%40*i%5)/10)
			case "uneven":
				return fmt.Sprintf("%.3f", float64(i*60)+float64(i*i%13)/10)
			case "s":
				return fmt.Sprint(at.Unix())
			case "ms":
				return fmt.Sprint(at.UnixMilli())
			case "ns":
				return fmt.Sprint(at.UnixNano())
			case "t":
				key = time.DateTime
			case "z":
				key = time.RFC3339
			}
			return at.Format(key)
		}))
	}
	return b.String()
}

// holed spells the rows, with the odd one in the middle of them.
func holed(template, odd string) string {
	return rowsFrom(0, 50, template) + rowsFrom(50, 53, odd) + rowsFrom(53, layoutRows, template)
}

func twice(head, template string) string {
	return head + rowsFrom(0, 70, template) + head + rowsFrom(70, layoutRows, template)
}

const influxHead = "#group,false,false,true,true,false,false,true,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n#default,_result,,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement,room\n"

func influxTable(table int, value, field, room string) string {
	return rowsOf(fmt.Sprintf(",,%d,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,$z,%s,%s,env,%s\r\n", table, value, field, room))
}

// layouts hold waveX and waveY as their first two channels, and no other unless names says so.
var layouts = []struct {
	name, text string
	names      string // default "x y"
	gaps       int64  // of x, from its row 50 on
	untimed    bool
	scale      bool // whole numbers: 100 x and 10 y
}{
	{name: "NaN", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,NaN,$y\n"), gaps: 3},
	{name: "empty cells", text: "time;x;y\n" + commas(holed("$t;$x;$y\n", "$t;;$y\n")), gaps: 3},
	{name: "words", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,unavailable,$y\n"), gaps: 3},
	{name: "words first in the row", text: "x,y\n" + holed("$x,$y\n", "sensor lost,$y\n"), gaps: 3, untimed: true},
	{name: "below the limit", text: "time\tx\ty\n" + holed("$t\t$x\t$y\n", "$t\t<0.01\t$y\n"), gaps: 3},
	{name: "short rows", text: "time,y,x\n" + holed("$t,$y,$x\n", "$t,$y\n"), gaps: 3, names: "y x"},
	{name: "units and gaps", text: "time,x,y\n" + holed("$t,$x V,$y hPa\n", "$t,---,$y hPa\n"), gaps: 3},
	{name: "code -9999", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,-9999,$y\n"), gaps: 3},
	{name: "code 999.9", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,999.9,$y\n"), gaps: 3},
	{name: "code -127", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,-127.00,$y\n"), gaps: 3},
	{name: "code 9.9e37", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,9.9E+37,$y\n"), gaps: 3},
	{name: "code 3276.7", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,3276.7,$y\n"), gaps: 3},
	{name: "code of its own", text: "time,x,y\n" + holed("$t,$x,$y\n", "$t,-1234,$y\n"), gaps: 3},
	{name: "remarks between rows", text: "time,x,y\n" + rowsFrom(0, 9, "$t,$x,$y\n") + "paused\nBattery,3.7\n" + rowsFrom(9, layoutRows, "$t,$x,$y\n")},
	{name: "status codes", text: "time,x,word,y\n" + rowsOf("$t,$x,$code,$y\n")},
	{name: "positions", text: "time,GPS_Lat,lon (deg),x,y,alt\n" + rowsOf("$t,5$x,1$x,$x,$y,$y\n")},
	{name: "lateral is no position", text: "time,x,y,lat_acc\n" + rowsOf("$t,$x,$y,$x\n"), names: "x y lat_acc"},
	{name: "totals", text: "time,x,y,A,rain\n" + rowsOf("$t,$x,$y,$total,$daily\n")},
	{name: "time axes", text: "X_Value\tx\tX_Value\ty\n" + rowsOf("$uneven\t$x\t$uneven\t$y\n")},
	{name: "long", text: "Tag,Time,Value\n" + rowsOf("x,$t,$x\ny,$t,$y\n")},
	{name: "long, by tag", text: "Time;Messung;Wert;Einheit\n" + commas(rowsOf("$t;x;$x;V\n")+rowsOf("$t;y;$y;bar\n"))},
	{name: "long, own stamps", text: "time,what,value\n" + rowsOf("${2006-01-02 15:04}:01,x,$x\n${2006-01-02 15:04}:17,y,$y\n")},
	{name: "long, no header", text: rowsOf("$s,x,$x\n$s,y,$y\n")},
	{name: "long, no time", text: rowsOf("x,$x\ny,$y\n"), untimed: true},
	{name: "long, numbered", text: "ts,sensor_id,value\n" + rowsOf("$ms,7,$x\n$ms,12,$y\n"), names: "7 12"},
	{name: "long, quality", text: "TagName,TagID,DateTime,Value,Quality\n" + holed("x,1,$t,$x,$code\ny,2,$t,$y,$code\nPUMP.STATUS,3,$t,$code,192\n", "x,1,$t,-9999,0\ny,2,$t,$y,192\n"), gaps: 3},
	{name: "long, two keys", text: "time,plant,kind,value\n" + rowsOf("$t,a,p,$x\n$t,a,q,$y\n$t,b,p,$x\n$t,b,q,$y\n"), names: "a.p a.q b.p b.q"},
	{name: "long, two values", text: "time,device,x,y\n" + rowsOf("$t,a,$x,$y\n$t,b,$y,$x\n"), names: "a.x a.y b.x b.y"},
	{name: "Home Assistant", text: "entity_id,state,last_changed\n" + holed("sensor.x,$x,$z\n", "sensor.x,unknown,$z\n") + rowsOf("sensor.y,$y,$z\n") + rowsOf("switch.z,on,$z\n"), names: "sensor.x sensor.y", gaps: 3},
	{name: "labels are no series", text: "time,x,y,phase,status\n" + rowsFrom(0, 60, "$t,$x,$y,warm,s$code\n") + rowsFrom(60, layoutRows, "$t,$x,$y,run,s$code\n")},
	{name: "InfluxDB 1", text: twice("name,time,x,y\n", "env,$ns,$x,$y\n")},
	{name: "InfluxDB 1, grouped", text: "name,tags,time,v\n" + rowsOf("env,id=1,$ns,$x\n") + "name,tags,time,v\n" + rowsOf("env,id=2,$ns,$y\n"), names: "id=1 id=2"},
	{name: "InfluxDB 2", text: influxHead + influxTable(0, "$x", "x", "a") + "\r\n" + influxHead + influxTable(1, "$y", "y", "a")},
	{name: "InfluxDB 2, tags", text: influxHead + influxTable(0, "$x", "x", "a") + influxTable(1, "$y", "x", "b") + influxTable(2, "$y", "y", "a") + influxTable(3, "$y", "y", "b"), names: "a.x b.x a.y b.y"},
	{name: "JSON Lines", text: holed(`{"time":"$z","id":"a","v":{"x":$x,"y":$y},"ok":true}`+"\n", `{"v":{"y":$y,"x":null},"time":"$z"}`+"\n"), names: "v.x v.y", gaps: 3},
	{name: "JSON, numbers in quotes", text: rowsOf(`{"ts": $ms, "seq": $i, "x": "$x", "y": "$y"}` + "\r\n")},
	{name: "JSON list", text: "[\n" + strings.TrimSuffix(rowsOf(`  {"t": $s, "x": $x, "y": $y},`+"\n"), ",\n") + "\n]\n"},
	{name: "JSON list on a line", text: "[" + strings.TrimSuffix(rowsOf(`{"t":$s,"x":$x,"y":$y},`), ",") + "]"},
	{name: "JSON, pretty", text: "[\n" + strings.TrimSuffix(rowsOf("  {\n    \"t\": $s,\n    \"x\": $x,\n    \"y\": $y\n  },\n"), ",\n") + "\n]\n"},
	{name: "JSON, every other line cut", text: rowsOf(`{"t":$s,"x":$x,"y":$y}` + "\n" + `{"t":$s,"x":1` + "\n")},
	{name: "JSON vectors", text: rowsOf(`{"ts":$s,"a":[$x,$y]}` + "\n"), names: "a.0 a.1"},
	{name: "JSON batches", text: `{"x":[` + rowsFrom(0, 119, "$x,") + rowsFrom(119, 120, "$x") + `],"y":[` + rowsFrom(0, 119, "$y,") + rowsFrom(119, 120, "$y") + "]}\n", untimed: true},
	{name: "JSON, long", text: rowsOf(`{"ts":$s,"name":"x","value":$x}` + "\n" + `{"ts":$s,"name":"y","value":$y}` + "\n")},
	{name: "line protocol", text: "# export\n" + rowsOf("env,room=a\\ b x=$x,y=$y,ok=t,note=\"a, b\" $ns\n")},
	{name: "line protocol, integers", text: rowsOf("env x=${X}i,y=${Y}u $ns\n"), scale: true},
	{name: "line protocol, tags", text: rowsOf("env,room=x v=$x $ns\nenv,room=y v=$y $ns\n")},
	{name: "key=value", text: holed("ts=$s x=$x y=$y mode=auto\n", "ts=$s y=$y\n"), gaps: 3},
	{name: "key=value after a time", text: rowsOf("$t INFO x=$x, y=$y\n"), names: "INFO x y"},
	{name: "labels with tabs", text: "Starting up\n" + holed("x:$x\ty:$y\n", "x:nan\ty:$y\n"), gaps: 3, untimed: true},
	{name: "labels with units", text: rowsOf("${15:04:05.000} -> Air temp: $x °C  Load: $power\n"), names: "Air temp Load"},
	{name: "labels with decimal commas", text: commas(rowsOf("x = $x; y = $y\n")), untimed: true},
	{name: "labels in groups", text: rowsOf("Accel: X=$x Gyro: X=$y\n"), names: "Accel.X Gyro.X", untimed: true},
	{name: "a label a line", text: rowsOf(">x:$x\n>y:$y\n"), untimed: true},
	{name: "clock and header", text: "22:59:58.120 -> Booting\n22:59:59.000 -> x,y\n" + rowsOf("${15:04:05.000} -> $x,$y\n")},
	{name: "clock and tabs", text: rowsOf("${15:04:05.000} -> $x\t$y\r\n"), names: "column 2 column 3"},
	{name: "clock and spaces", text: rowsOf("${15:04:05.000} -> $x $y\n"), names: "column 2 column 3"},
	{name: "clock in brackets", text: "x;y\n" + rowsOf("[$t] $x;$y\n")},
	{name: "clock with a comma", text: rowsOf("$t,250 - x=$x y=$y\n"), names: "x y"},
	{name: "uptime", text: rowsOf("[  $uneven] $x,$y\n"), names: "column 2 column 3"},
	{name: "pandas numbers below a title", text: "Report,\n\n0,1\n" + rowsOf("$X,$Y\n"), names: "0 1", scale: true, untimed: true},
	{name: "a second unit", text: rowsOf("x: $x%  y: $y°C $y°F\n"), names: "x y column 3", untimed: true},
	{name: "a summary with names", text: "time;x;y;mean\n" + rowsFrom(0, 1, "$t;$x;$y;19.9\n") + rowsFrom(1, layoutRows, "$t;$x;$y;\n")},
	{name: "long, numbers without a telling name", text: "time,mote,v\n" + rowsOf("$t,1,$x\n$t,2,$y\n"), names: "1 2"},
	{name: "pandas numbers over fractions", text: "0,1\n" + rowsOf("$x,$y\n"), names: "0 1", untimed: true},
	{name: "bare clock", text: rowsOf("${15:04:05} $x,$y\n"), names: "column 2 column 3"},
	{name: "appended runs", text: twice("Logger 7\nStarted,today\ntime,x,y\n,V,V\n", "$t,$x,$y\n")},
	{name: "appended in another order", text: "time,x,y\n" + rowsFrom(0, 70, "$t,$x,$y\n") + "y,time,x\n" + rowsFrom(70, layoutRows, "$y,$t,$x\n")},
	{name: "appended without time", text: twice("x y\n", "$x $y\n"), untimed: true},
	{name: "extra cells", text: "time,x,y\n" + rowsFrom(0, 1, "$t,$x,$y,19.9,max,7\n") + rowsFrom(1, layoutRows, "$t,$x,$y\n")},
	{name: "pandas index", text: "Unnamed: 0.1,Unnamed: 0,time,x,y\n" + rowsOf("$i,$i,$t,$x,$y\n")},
	{name: "pandas numbers", text: "0,1\n" + rowsOf("$X,$Y\n"), names: "0 1", scale: true, untimed: true},
	{name: "pandas index and numbers", text: ",0,1\n" + rowsOf("$i,$X,$Y\n"), names: "0 1", scale: true, untimed: true},
	{name: "unit prefixes", text: "Time,x,y\n" + rowsOf("$t,$x,$power\n")},
	{name: "compact, space", text: "time,x,y\n" + rowsOf("${20060102 1504},$x,$y\n")},
	{name: "compact, ISO", text: "time,x,y\n" + rowsOf("${20060102T150405Z},$x,$y\n")},
	{name: "compact, digits", text: "STATION;MESS_DATUM;x;y\n" + rowsOf("44;${200601021504};$x;$y\n")},
	{name: "compact, seconds", text: rowsOf("${20060102150405},$x,$y\n"), names: "column 2 column 3"},
	{name: "compact, two columns", text: "date time x y\n" + rowsOf("${20060102 1504} $x $y\n")},
}

func samplesOf(tb testing.TB, f *File) [][]float64 {
	samples := make([][]float64, len(f.Signals()))
	if err := f.Samples(tb.Context(), Indexes(f.Signals()), func(channel int, _ int64, v float64) error {
		samples[channel] = append(samples[channel], v)
		return nil
	}); err != nil {
		tb.Fatal(err)
	}
	return samples
}

func TestLayouts(t *testing.T) {
	for _, c := range layouts {
		t.Run(c.name, func(t *testing.T) {
			f := surveyed(t, save(t, c.text), Options{})
			signals, samples := f.Signals(), samplesOf(t, f)
			var names []string
			for _, s := range signals {
				names = append(names, s.Name)
			}
			if got := strings.Join(names, " "); got != c.names && (c.names != "" || got != "x y") {
				t.Fatalf("channels %q of %s in %s; notes %q", got, listNames(f.Columns), f.Format, f.Notes)
			}
			if c.names == "y x" {
				slices.Reverse(signals)
				slices.Reverse(samples)
			}
			var x, y []float64
			for i := range layoutRows {
				if y = append(y, waveY(i)); i < 50 || int64(i) >= 50+c.gaps {
					x = append(x, waveX(i))
				}
				if c.scale {
					x[i], y[i] = math.Round(x[i]*100), math.Round(y[i]*10)
				}
			}
			if !slices.Equal(samples[0], x) || !slices.Equal(samples[1], y) || signals[0].Count != int64(len(x)) || c.gaps > 0 && signals[0].Gaps != c.gaps {
				t.Errorf("read %d and %d samples with %d gaps: %v\n%v", len(samples[0]), len(samples[1]), signals[0].Gaps, samples[0], samples[1])
			}
			if strings.HasPrefix(c.name, "JSON, p") && f.Rows != layoutRows {
				t.Errorf("%d rows", f.Rows)
			}
			if want := 1.0 / 60; c.untimed && f.Rate != 0 || !c.untimed && math.Abs(f.Rate/want-1) > 1e-3 {
				t.Errorf("rate %v; notes %q", f.Rate, f.Notes)
			}
		})
	}
}

func TestRowsWithGapsAreCounted(t *testing.T) {
	good := `"$t",$x` + "\n"
	for name, c := range map[string]struct {
		text string
		gaps int64
	}{
		"at the start":   {rowsFrom(0, 5, `"$t",`+"\n") + rowsFrom(5, layoutRows, good), 5},
		"most of them":   {rowsFrom(0, 30, good) + rowsFrom(30, layoutRows, `"$t",Off`+"\n"), 90},
		"an event":       {holed(good, `"$t",Lid opened,by hand`+"\n"), 3},
		"a cut last row": {rowsFrom(0, layoutRows-1, good) + `"2024-06-18 00:5`, 1},
	} {
		f := surveyed(t, save(t, "time,x\n"+c.text), Options{})
		if x := f.Signals()[0]; f.Rows != layoutRows || x.Gaps != c.gaps || x.Name != "x" {
			t.Errorf("%s: %d rows of %s, with %d gaps", name, f.Rows, x, x.Gaps)
		}
	}
}

func TestFewValues(t *testing.T) {
	for values, want := range map[string]Role{
		"0 1 2 3": Code, "100 200 400": Code, "0 1 2 3 45 48 51 53 61 63 71 80 95 99": Code, "192.0 216.0": Code,
		"510 511 512 513": Signal, "-8 -4 0 4 8": Signal, "1000 1004 1008": Signal, "20.0625 20.125 20.1875": Signal,
	} {
		text, levels := "x,y\n", strings.Fields(values)
		for i := range 200 {
			text += fmt.Sprintf("%v,%s\n", waveX(i), levels[i*i/7%len(levels)])
		}
		if got := surveyed(t, save(t, text), Options{}).Columns[1].Role; got != want {
			t.Errorf("%s: %s", values, got)
		}
	}
}
