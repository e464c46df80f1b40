package start

import (
	"testing"
	"time"
)

// Marked data and firmware depend on these numbers.
func TestValuesOfVersion1(t *testing.T) {
	era := Era(time.Date(2026, 1, 1, 0, 0, 7, 999, time.UTC).UnixNano(), 4*time.Second)
	if era != 1767225604 {
		t.Fatalf("the era is %d", era)
	}
	for want, s := range map[int64]Start{
		0x6955b904_000001: Of(era, 0, 0, 0, true),
		0x6955b904_00000a: Of(era, 0, 0, 2053, false),
		0x6955b904_301000: Of(era, 3, 1, 2054, false),
		0x6955b904_f01005: Of(era, 15, 3, 0, true),
	} {
		if s.Value() != want {
			t.Errorf("%+v is %#x, not %#x", s, s.Value(), want)
		}
	}
	for within := range 3 {
		if got := Of(era, 0, within, Counts-1, false).Within(); got != within {
			t.Errorf("Within is %d, not %d", got, within)
		}
	}
}
