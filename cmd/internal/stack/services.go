package stack

import (
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	attackersim "github.com/sigmark/sigmark/services/attacker-sim"
	"github.com/sigmark/sigmark/services/console"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/notifier"
	"github.com/sigmark/sigmark/services/planner"
	"github.com/sigmark/sigmark/services/releaser"
	"github.com/sigmark/sigmark/services/trainer"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/services/watcher"
)

// Service is one of the services beside the broker.
type Service struct {
	Role    bus.Role
	Run     service.Run
	Summary string
}

// Services lists them in the order in which a stack stops them: each after those that feed it.
func Services() []Service {
	return []Service{
		{bus.Embedder, embedder.Run, "Mark the sensors' samples and publish them as frames"},
		{bus.Watcher, watcher.Run, "Read the bare devices' MQTT topics, and hand their samples to the verifier"},
		{bus.AttackerSim, attackersim.Run, "Relay the frames in a drill, and attack them on command"},
		{bus.Verifier, verifier.Run, "Judge every window, raise alarms and fill the archive"},
		{bus.Planner, planner.Run, "Choose the devices to check in each epoch"},
		{bus.Trainer, trainer.Run, "Retrain the lstm models from the archive"},
		{bus.Releaser, releaser.Run, "Hand verdicts and trusted windows to readers and MQTT topics once their epoch has ended"},
		{bus.Notifier, notifier.Run, "Deliver alarms to webhooks and Alertmanager"},
		{bus.Console, console.Run, "Serve the page that shows the fleet, its incidents and the drill"},
	}
}
