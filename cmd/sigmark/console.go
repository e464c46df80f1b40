package main

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/services/console"
)

// addConsoleFlag adds the flag that says where the console listens. Call the result once it is parsed.
func addConsoleFlag(cmd *cobra.Command, name string) func() (*console.Listener, error) {
	address := cmd.Flags().String(name, cmp.Or(os.Getenv("SIGMARK_CONSOLE_LISTEN"), "127.0.0.1:0"),
		"`ADDRESS` of the console; port 0 is any free one (or set SIGMARK_CONSOLE_LISTEN, and SIGMARK_CONSOLE_URL if people reach it at another)")
	return func() (*console.Listener, error) {
		listener, err := console.Listen(*address, os.Getenv("SIGMARK_CONSOLE_URL"))
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", name, err)
		}
		return listener, nil
	}
}

// consoleLine returns the console's address for a service's output. It has the
// token only on a terminal: anywhere else the output may end up in a log. So may
// a container's terminal, where the service is process 1.
func consoleLine(out io.Writer, dir fleetdir.Dir, base string) string {
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) && os.Getpid() != 1 {
		if token, err := dir.ConsoleToken(); err == nil {
			return console.Link(base, token)
		}
	}
	return fmt.Sprintf(`%s  ("sigmark status --dir %s" prints the link with its token)`, base, dir)
}

// consoleAnnouncement is where a console that runs on its own records its address.
func consoleAnnouncement(dir fleetdir.Dir) string {
	return dir.Path("state", string(bus.Console), "running.json")
}

// announceConsole lets "sigmark status" find the console. In a read-only
// directory it does nothing, and SIGMARK_CONSOLE_URL serves instead.
func announceConsole(dir fleetdir.Dir, base string) (withdraw func()) {
	_ = fleetdir.WriteJSON(consoleAnnouncement(dir), fleetdir.Running{Version: 1, Console: base})
	return func() { _ = os.Remove(consoleAnnouncement(dir)) }
}

// consoleLink returns the running console's address, with the token if that can be read, or "".
func consoleLink(dir fleetdir.Dir) string {
	running, _ := dir.Find(os.Getenv)
	if running.Console == "" && fleetdir.ReadJSON(consoleAnnouncement(dir), &running) != nil {
		return ""
	}
	if token, err := dir.ConsoleToken(); err == nil {
		return console.Link(running.Console, token)
	}
	return running.Console
}
