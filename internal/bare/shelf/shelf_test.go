package shelf

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/watermark"
)

func TestVerifiersSeeANewModelBeforeMarkersUseIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, d := fleetdir.Dir(t.TempDir()), &fleet.Device{ID: "pump", Scheme: watermark.LSTM}
		add := func(name string, want uint32) {
			t.Helper()
			file, _ := os.ReadFile("../../../schemas/vectors/" + name)
			model, err := watermark.ParseModel(file)
			if err != nil {
				t.Fatal(err)
			}
			if number, err := Of(dir).Add("pump", model); err != nil || number != want {
				t.Fatalf("%s gets the number %d, not %d: %v", name, number, want, err)
			}
		}
		s := Of(dir)
		if s.Current(d) != nil {
			t.Fatal("an empty shelf has a model")
		}
		add("lstm.model", 1)
		add("lstm.model", 1)
		add("lstm-impulses.model", 2)
		add("lstm.model", 3)
		time.Sleep(poll)
		if recent := s.Recent(d); len(recent) != 2 || recent[0].Number != 3 || s.Current(d) != nil || Of(dir).Current(d) == nil {
			t.Fatalf("just after the change a verifier has %v, and a running marker %v", recent, s.Current(d))
		}
		time.Sleep(settle)
		if s.Current(d) != s.Recent(d)[0].Model {
			t.Fatal("the marker does not take up the newest model")
		}

		if err := os.WriteFile(dir.Path("models", "pump", "4.model"), []byte("damaged"), 0o600); err != nil {
			t.Fatal(err)
		}
		if models, err := Of(dir).Models(d); len(models) != 3 || err == nil || !strings.Contains(err.Error(), "4.model") {
			t.Errorf("beside a damaged file it has %d models, and says %v", len(models), err)
		}
		if _, err := s.Add("../pump", s.Current(d)); err == nil {
			t.Error("a class can name another directory")
		}
	})
}
