package fleet

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestChangesNamesTheDevicesThatAnEditConcerns(t *testing.T) {
	before, err := Parse([]byte(goldenKinds(t)))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{"# leaks", "", ""},
		{"id: p1,", "id: p0,", "p0 p1"},
		{"  - {id: p1, kind: pump}\n", "", "p1"},
		{"sensitivity: 8", "sensitivity: 9", "p1 p2 007 p4 p5 p6"},
		{"decimals: 2", "decimals: 3", "m1 m2"},
		{"fields: [v]", "fields: [u]", "m1"},
	} {
		after, err := Parse([]byte(strings.Replace(goldenKinds(t), c[0], c[1], 1)))
		if err != nil {
			t.Fatal(err)
		}
		if got := after.Changes(before); !slices.Equal(got, strings.Fields(c[2])) {
			t.Errorf("%q for %q changes %q", c[1], c[0], got)
		}
	}
}

func TestEverySettingCountsAsAChange(t *testing.T) {
	for field := range reflect.TypeFor[Device]().Fields() {
		var d Device
		switch v := reflect.ValueOf(&d).Elem().FieldByIndex(field.Index); {
		case v.CanInt():
			v.SetInt(1)
		case v.CanUint():
			v.SetUint(1)
		case v.CanFloat():
			v.SetFloat(1)
		case v.Kind() == reflect.String:
			v.SetString("x")
		case field.Type == reflect.TypeFor[time.Time]():
			v.Set(reflect.ValueOf(time.Unix(1, 0)))
		default:
			v.Set(reflect.ValueOf(Device{Timing: Timing{Silence: 1}, Bare: &Bare{}, Channels: []Channel{{}}}).FieldByIndex(field.Index))
		}
		if d.same(&Device{}) {
			t.Errorf("a change of %s goes unnoticed", field.Name)
		}
	}
}
