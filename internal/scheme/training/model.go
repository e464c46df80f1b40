package training

import (
	"math/rand/v2"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// networksOf returns nil for version 0.
func networksOf(m *watermark.Model) *lstm.Networks {
	networks, _, _ := lstm.Parse(m.Encode()) // any other model has been parsed before
	return networks
}

// modelConfig is config with the model's networks.
func modelConfig(p watermark.Params) (lstm.Config, error) {
	c := config(p)
	if c.Networks = networksOf(p.Model); c.Networks == nil {
		return c, c.CheckShape()
	}
	return c, c.Check()
}

// PathOf returns the impulses that a model was trained for. A model file does not record noise.
func PathOf(m *watermark.Model) Path {
	if m.Version() == 0 {
		return Path{}
	}
	return Path{Impulses: networksOf(m).Impulses()}
}

// Renumber returns a trained model under another version. Its marks stay the same.
func Renumber(m *watermark.Model, version uint32) (*watermark.Model, error) {
	networks, _, err := lstm.Parse(m.Encode())
	if err != nil {
		return nil, err
	}
	return watermark.ParseModel(networks.Encode(version))
}

// Scrub takes the impulses that p.Model finds out of unmarked windows, in place.
// Windows that came down the path hold its impulses, which a training would
// otherwise learn as part of the signal. It calls pace after each window.
func Scrub(windows Signal, p watermark.Params, pace func()) error {
	c, err := modelConfig(p)
	if err != nil || PathOf(p.Model).Impulses == 0 {
		return err
	}
	var b lstm.Batch
	var w lstm.Window
	secrets, rng := make([]byte, c.SecretBytes()), rand.New(rand.NewPCG(1, 0x5c4b))
	for _, samples := range windows {
		lstm.RandomSecrets(secrets, rng)
		w.Reset(&c, secrets)
		b.Scrub(&w, samples)
		pace()
	}
	return nil
}
