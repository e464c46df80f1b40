package bench

import (
	"context"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

// train fits networks of the default size to the signal that the devices play.
func train(ctx context.Context, like *fleet.Device) (*watermark.Model, error) {
	model, _, err := training.Train(ctx, training.Signal{played().Channels[0].Samples}, training.Options{Params: like.Params(0)})
	return model, err
}

// promote makes a model current without a contest: only its cost is of interest.
func promote(ctx context.Context, process service.Process, class string, model *watermark.Model) error {
	env := process.Env(bus.Operator)
	defer env.Bus.Close()
	store, err := modelstore.NewSigningStore(env)
	if err != nil {
		return err
	}
	return store.Promote(ctx, class, model, nil, modelstore.Contest{})
}
