package load

import (
	"context"

	"github.com/sigmark/sigmark/internal/bus"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/models"
	"github.com/sigmark/sigmark/internal/service"
	"github.com/sigmark/sigmark/internal/setup"
	"github.com/sigmark/sigmark/internal/training"
	"github.com/sigmark/sigmark/watermark"
)

// train fits networks of the default size to generated signals like the device's.
func train(ctx context.Context, like *fleet.Device) (*watermark.Model, error) {
	var signal training.Signal
	for _, ch := range setup.Generated(like.Rate, 16).Channels {
		signal = append(signal, ch.Samples)
	}
	model, _, err := training.Train(ctx, signal, training.Options{Params: like.Params(0)})
	return model, err
}

// promote makes a model current without a contest: only its cost is of interest.
func promote(ctx context.Context, process service.Process, class string, model *watermark.Model) error {
	env := process.Env(bus.Operator)
	defer env.Bus.Close()
	store, err := models.NewSigningStore(env)
	if err != nil {
		return err
	}
	return store.Promote(ctx, class, model, nil, models.Contest{})
}
