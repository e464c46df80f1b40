package attacks_test

import (
	"testing"

	"github.com/sigmark/sigmark/internal/eval/attacks"
)

func BenchmarkTenTrials(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		if _, err := attacks.Run(b.Context(), attacks.Options{Trials: 10}); err != nil {
			b.Fatal(err)
		}
	}
}
