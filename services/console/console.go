// Package console is the service that shows an operator the fleet on one page.
package console

import (
	"context"
	"errors"
	"net/http"

	"github.com/sigmark/sigmark/internal/bus"
	"github.com/sigmark/sigmark/internal/service"
)

// Run serves the page on env.Console, which must come from [Listen], until ctx ends.
func Run(ctx context.Context, env *service.Env) error {
	listener, ok := env.Console.(*Listener)
	if !ok {
		return errors.New("the console has no listener")
	}
	token, err := env.Dir.ConsoleToken()
	if err != nil {
		return err
	}
	g, err := newGuard(token, listener.URL)
	if err != nil {
		return err
	}
	env.SetReady(bus.Retry(ctx, env.Log, func() error {
		_, err := env.Bus.Open(ctx, bus.Alarms)
		return err
	}))
	return service.Serve(ctx, listener, g.protect(http.NewServeMux()))
}

func refuse(w http.ResponseWriter, status int, why string) { http.Error(w, why, status) }
